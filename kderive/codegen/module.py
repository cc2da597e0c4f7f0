"""A generated module: its source, to write or to load."""

import hashlib
import linecache
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn

from kderive.codegen.rendering import MARKER
from kderive.errors import InputError
from kderive.extras import require
from kderive.files import StrPath, write_text

_loading = threading.Lock()


@dataclass(frozen=True)
class GeneratedModule:
    """What `generate` returns.

    Attributes:
        source: The module's Python source.
        backend: "numpy" or "numba".
    """

    source: str = field(repr=False)
    backend: str

    def __str__(self) -> str:
        return self.source

    if not TYPE_CHECKING:  # type checkers should still reject unknown attributes

        def __getattr__(self, name: str) -> NoReturn:
            hint = f"; call .load().{name}" if name in ("integrate", "step", "increments") else ""
            raise AttributeError(f"a GeneratedModule has no attribute {name!r}{hint}")

    def write(self, path: StrPath) -> Path:
        """Write the source to `path`, atomically, and return the path."""
        return write_text(path, self.source)

    def load(self) -> ModuleType:
        """Import the source without a file. Equal sources give the same module, compiled once."""
        if self.backend == "numba":
            require("numba", "fast")
        return load_source(self.source)


def is_generated(source: str) -> bool:
    """Tell whether `source` begins as every generated module does."""
    return source.lstrip("\ufeff").startswith(MARKER.partition(".")[0])


def load_source(source: str) -> ModuleType:
    """Import a generated module from its source, such that `inspect.getsource` gives it back."""
    if not is_generated(source):
        raise InputError("expected the source of a module that kderive generated")
    name = f"kderive_generated_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    with _loading:
        if name not in sys.modules:
            module = ModuleType(name)
            module.__file__ = filename = f"<{name}>"
            linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
            exec(compile(source, filename, "exec"), vars(module))
            sys.modules[name] = module
        return sys.modules[name]
