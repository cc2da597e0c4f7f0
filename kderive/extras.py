"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType

from kderive.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that says how to install the package of that name."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which could not be imported ({error}). "
            f"Run pip install {module}, or install kderive's '{extra}' extra: "
            f'pip install ".[{extra}]" in a checkout'
        ) from error
