"""Model files: a system in TOML, by its Hamiltonians or as an SDE."""

from kderive.modelfile.loading import load_system

__all__ = ["load_system"]
