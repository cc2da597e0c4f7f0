"""Named tableaux."""

from collections.abc import Callable, Sequence

import sympy as sp

from kderive.errors import unknown_name
from kderive.schemes.coefficients import DRIVERS, NAMES
from kderive.schemes.tableau import Tableau, blocks_of, from_blocks


def _verlet_steps(steps: Sequence[Sequence[sp.Expr]]) -> Tableau:
    weights = [[sp.S(x) / 2 for x in step] for step in steps for _ in range(2)]
    blocks = {}
    for half, driver in NAMES:
        w = [row[DRIVERS.index(driver)] for row in weights]
        rows = [
            [x if j < i or (j == i and i % 2 == (half == "Q")) else 0 for j, x in enumerate(w)]
            for i in range(len(w))
        ]
        blocks[half, driver] = (rows, w)
    return from_blocks(blocks)


def _levy_explicit() -> Tableau:
    theta, half, root = (3 - sp.sqrt(3)) / 6, sp.S.Half, sp.sqrt(3)
    return _verlet_steps(
        [(theta, 0, 0), (0, half, root), (1 - 2 * theta, 0, 0), (0, half, -root), (theta, 0, 0)]
    )


_ENTRIES: dict[str, Callable[[], Tableau]] = {
    "midpoint": lambda: Tableau([["1/2"]], [1]),
    "two-stage-dirk": lambda: Tableau(
        [["1/8", 0], ["1/4", "3/8"]], ["1/4", "3/4"], [["1/4", 0], ["1/2", "1/4"]], ["1/2", "1/2"]
    ),
    "partitioned-midpoint": lambda: Tableau([["1/2"]], [1]),
    "stormer-verlet": lambda: _verlet_steps([(1, 1, 0)]),
    "levy-explicit": _levy_explicit,
}
_ALIASES = {
    "scheme1": "midpoint",
    "scheme2": "two-stage-dirk",
    "scheme3": "partitioned-midpoint",
    "scheme4": "stormer-verlet",
}


def names() -> list[str]:
    """List the names that `get` knows."""
    return [*_ENTRIES, *_ALIASES]


def get(name: str) -> Tableau:
    """Return the tableau of this name."""
    name = _ALIASES.get(name, name)
    if name not in _ENTRIES:
        raise unknown_name("scheme", name, names())
    return from_blocks(blocks_of(_ENTRIES[name]()), name)
