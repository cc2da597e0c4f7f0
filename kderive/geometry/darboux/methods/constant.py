"""A constant matrix, with symbolic entries too: symplectic Gram–Schmidt."""

from collections.abc import Iterator

from kderive.geometry.blocks import Block
from kderive.geometry.normalform import DarbouxMap, gram_schmidt


def constant(block: Block) -> Iterator[DarbouxMap]:
    """Yield a linear map, if no entry depends on the coordinates."""
    if not any(block.varies(entry) for _, entry in block.entries):
        yield gram_schmidt(block.coordinates, dict(block.entries), block)
