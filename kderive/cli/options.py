"""The arguments and options that several commands share."""

import math
from typing import Annotated, Any

import typer

from kderive.errors import InputError

DEFAULT_TIMEOUT = 60.0
DEFAULT_SCHEME = "midpoint"
MODEL_HELP = "A model file, or a built-in model such as lotka-volterra or ablowitz-ladik:8."
SCHEME_HELP = "A name from `kderive catalog`, or a saved tableau or family (FILE:2 is its second)."


def option(*names: str, value: str | None = None, help: str) -> Any:
    """Declare an option, whose value the help page calls `value`."""
    return typer.Option(*names, metavar=value, help=help)


def time_limit(timeout: float) -> float | None:
    """Turn the value of --timeout into the library's."""
    if not timeout >= 0:
        raise InputError(f"--timeout must be a number of seconds, or 0 for none, got {timeout:g}")
    return None if timeout in (0, math.inf) else timeout


Model = Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)]
Scheme = Annotated[str, option("--scheme", "-s", value="NAME|FILE", help=SCHEME_HELP)]
Backend = Annotated[
    str, option("--backend", value="numpy|numba", help="Numba compiles, and uses all cores.")
]
AllowNonsymplectic = Annotated[
    bool, option("--allow-nonsymplectic", help="Accept a tableau that is not symplectic.")
]
Timeout = Annotated[
    float, option("--timeout", value="SECONDS", help="Limit on the symbolic work; 0 for none.")
]
Start = Annotated[
    str, option("--start", value="STATE", help="The first state, as 1,7 or as x=1,y=7.")
]
FirstTime = Annotated[str, option("--t0", value="TIME", help="The first time.")]
LastTime = Annotated[str, option("--t-end", value="TIME", help="The last time.")]
Seed = Annotated[int, option("--seed", value="N", help="Fixes the noise.")]
Settings = Annotated[
    list[str] | None,
    option("--set", value="NAME=VALUE", help="A parameter of the model or scheme. Repeatable."),
]
Truncate = Annotated[
    bool, option("--truncate", help="Cut off large increments, to keep implicit stages solvable.")
]
