"""A 2×2 block that depends on s = x² + c y² alone: Ablowitz–Ladik, the sphere, the disk."""

from collections.abc import Iterator

import sympy as sp

from kderive.algebra.real import substitute
from kderive.geometry.blocks import Block
from kderive.geometry.calculus.fractions import lowest_terms
from kderive.geometry.calculus.quadrature import antiderivative
from kderive.geometry.calculus.region import Region
from kderive.geometry.calculus.smoothness import same_sign
from kderive.geometry.calculus.squares import in_terms_of_squares
from kderive.geometry.calculus.tidy import tidy
from kderive.geometry.normalform import DarbouxMap


def radial(block: Block) -> Iterator[DarbouxMap]:
    """Yield the map that stretches each ray so that disks get the right area."""
    if block.size != 2:
        return
    s = sp.Symbol("s", positive=True)
    found = in_terms_of_squares(block.K[0, 1], block.coordinates, s, block.region)
    if found is None:
        return
    (x, y), (weights, density) = block.coordinates, found
    squares, origin = {s: x**2 + weights[y] * y**2}, {s: sp.S.Zero}
    if (area := antiderivative(density, s, Region())) is None:
        return
    centre = substitute(density, origin)
    if centre != 0 and not centre.has(sp.zoo, sp.nan):
        area = _join_logarithms(tidy((area - substitute(area, origin)) / centre), s)
        stretch = substitute(sp.sqrt(area / s), squares)
        if centre.could_extract_minus_sign():
            x, y, centre = y, x, -centre
        yield DarbouxMap(((x * stretch, centre * y * stretch),))
    else:
        root = sp.sqrt(weights[y])
        action = tidy(substitute(area, squares) / (2 * root), block.region)
        yield DarbouxMap(((action, sp.atan2(root * y, x)),))


def _join_logarithms(area: sp.Expr, s: sp.Symbol) -> sp.Expr:
    """Write log(a + b s) - log(a) as log(1 + b s/a), whose zero at s = 0 is plain to see."""
    scaled = {}
    for logarithm in area.atoms(sp.log):
        start = substitute(logarithm.args[0], {s: sp.S.Zero})
        if logarithm.has(s):
            scaled[logarithm] = sp.log(sp.expand(logarithm.args[0] / start)) + sp.log(start)
    area = area.xreplace(scaled)
    return area if same_sign(area) is not None else lowest_terms(area)
