"""What the results of all studies share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import astuple, is_dataclass
from typing import Any

import numpy as np

from kderive.algebra.frozen import Frozen
from kderive.errors import InputError, unknown_name
from kderive.files import StrPath
from kderive.studies.tables import Table, exported


class Result(Frozen, ABC):
    """An immutable result. A subclass annotates its fields, which are given by keyword."""

    def __init_subclass__(cls) -> None:
        cls._fields = (*cls._fields, *cls.__annotations__)

    def __init__(self, **fields: Any) -> None:
        self.__setstate__(fields)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name in self._fields:
            value = fields[name]
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            vars(self)[name] = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    @abstractmethod
    def table(self) -> Table:
        """The measurements, a row for each."""

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables())

    def _latex(self, printer: Any) -> str:
        return self.to_latex()

    def to_csv(self, path: StrPath | None = None) -> str:
        """Return `table` as CSV with every digit, and write it to `path` if given."""
        return self.table.to_csv(path)

    def to_latex(self, path: StrPath | None = None) -> str:
        """Return what `print` shows as LaTeX, and write it to `path` if given."""
        return exported("\n".join(table.to_latex() for table in self._tables()), path)

    def _tables(self) -> list[Table]:
        return [self.table]

    def _key(self) -> Any:
        return _comparable(tuple(self.__getstate__().values()))


def _comparable(value: Any) -> Any:
    """Return a hashable form of `value` in which NaN equals itself."""
    if isinstance(value, np.ndarray):
        return value.shape, np.where(np.isnan(value), np.nan, value + 0.0).tobytes()
    if is_dataclass(value) and not isinstance(value, type):
        value = astuple(value)
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    return "nan" if value != value else value


def index_of(name: str | None, names: Sequence[str], kind: str = "scheme") -> int:
    """Return the place of `name`, which may be left out if there is only one."""
    if name is None:
        if len(names) > 1:
            raise InputError(f"say which {kind} is meant: {', '.join(names)}")
        return 0
    if str(name) not in names:
        raise unknown_name(kind, name, names)
    return names.index(str(name))
