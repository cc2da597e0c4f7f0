"""The `kderive` command, a thin layer over the library.

Nothing here imports SymPy or NumPy until a command runs, so that `--help` answers at once.
"""

from kderive.cli.app import main

__all__ = ["main"]
