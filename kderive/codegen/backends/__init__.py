"""Back ends. Each gives the values that the templates in its own folder are rendered with."""

from collections.abc import Callable
from typing import Any

from kderive.codegen.backends import numba, numpy
from kderive.codegen.listing import Listing
from kderive.codegen.plan import Plan

BACKENDS: dict[str, Callable[[Plan, Listing], dict[str, Any]]] = {
    "numpy": numpy.kernel,
    "numba": numba.kernel,
}
