"""Entries c_ij f_i(z_i) f_j(z_j): Lotka–Volterra, SIR, the Toda and Volterra lattices."""

from collections.abc import Iterator

from kderive.geometry.blocks import Block
from kderive.geometry.normalform import DarbouxMap, flattened, gram_schmidt


def rescaling(block: Block) -> Iterator[DarbouxMap]:
    """Yield a map that is linear in functions of one coordinate each, such as logarithms."""
    if flat := flattened(block):
        yield gram_schmidt(*flat, block)
