"""A 2×2 block that depends on s = x² + c y² alone: Ablowitz–Ladik, the sphere, the disk."""

from collections.abc import Iterator

import sympy as sp

from kderive.algebra.real import substitute
from kderive.geometry.blocks import Block
from kderive.geometry.calculus.quadrature import antiderivative
from kderive.geometry.calculus.region import Region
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
        area = tidy(sp.logcombine(tidy((area - substitute(area, origin)) / centre)))
        stretch = substitute(sp.sqrt(tidy(area / s)), squares)
        if centre.could_extract_minus_sign():
            x, y, centre = y, x, -centre
        yield DarbouxMap(((x * stretch, centre * y * stretch),))
    else:
        root = sp.sqrt(weights[y])
        action = tidy(substitute(area, squares) / (2 * root), block.region)
        yield DarbouxMap(((action, sp.atan2(root * y, x)),))
