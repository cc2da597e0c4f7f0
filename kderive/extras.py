"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType

from kderive.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that names the extra which installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which could not be imported ({error}). Install kderive's "
            f"'{extra}' extra: pip install \".[{extra}]\" in a checkout"
        ) from error
