"""The methods that look for a Darboux map.

To add one, write a function that takes a `Block` and yields candidates as `DarbouxMap`, and list
it below. It need not prove anything: the search ranks the candidates and proves the best.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from kderive.geometry.blocks import Block
from kderive.geometry.darboux.methods.constant import constant
from kderive.geometry.darboux.methods.flows import flows
from kderive.geometry.darboux.methods.leaves import leaves
from kderive.geometry.darboux.methods.magnetic import magnetic
from kderive.geometry.darboux.methods.oneform import one_form
from kderive.geometry.darboux.methods.planar import planar
from kderive.geometry.darboux.methods.polar import polar
from kderive.geometry.darboux.methods.radial import radial
from kderive.geometry.darboux.methods.rescaling import rescaling
from kderive.geometry.normalform import DarbouxMap


class Method(NamedTuple):
    """A way to find maps. A later round runs only if no chart with an inverse is known yet."""

    round: int
    description: str
    candidates: Callable[[Block], Iterable[DarbouxMap]]


METHODS = (
    Method(1, "Gram–Schmidt on a constant matrix", constant),
    Method(2, "rescaling each coordinate to make the matrix constant", rescaling),
    Method(3, "a radial map", radial),
    Method(3, "quadrature in a 2×2 block", planar),
    Method(3, "a vector potential", magnetic),
    Method(3, "the time along the flow of a coordinate", flows),
    Method(3, "solving the Casimirs for some coordinates", leaves),
    Method(4, "a vector potential in polar coordinates", polar),
    Method(4, "regrouping a potential one-form as Σ P dQ", one_form),
)
