"""A polygon as a cloud of points, from whose images its transported areas follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kderive.errors import InputError
from kderive.studies import differences
from kderive.studies.arguments import Array, reals

_NODES = 12  # along each side of a triangle's Gauss rule
_SPACING = 2.0**-12  # keeps every stencil inside its triangle
_EDGE_POINTS = 48
_MAX_CORNERS = 64


@dataclass(frozen=True, eq=False)
class Surface:
    """The fan of triangles from a polygon's first corner, each the image of a square.

    Integrals over a transported region are pulled back to the squares. They need no point
    outside the region, and no potential for K.

    Attributes:
        points: All the points to transport: the outline, the nodes, and their stencils.
        weights: The quadrature weight of each node.
        corners: How many corners the polygon has.
    """

    points: Array
    weights: Array
    corners: int

    @classmethod
    def of(cls, polygon: Any, n: int) -> "Surface":
        """Cover a polygon, given by its corners in n coordinates."""
        corners = reals(polygon, "polygon")
        if corners.ndim != 2 or corners.shape[1] != n or not 3 <= len(corners) <= _MAX_CORNERS:
            raise InputError(
                f"polygon must list 3 to {_MAX_CORNERS} corners with {n} coordinates each, "
                f"got shape {corners.shape}"
            )
        along = np.arange(_EDGE_POINTS)[:, None] / _EDGE_POINTS
        outline = corners[:, None] + along * (np.roll(corners, -1, axis=0) - corners)[:, None]
        roots, weights = np.polynomial.legendre.leggauss(_NODES)
        u, v = (grid.reshape(-1, 1) for grid in np.meshgrid((1 + roots) / 2, (1 + roots) / 2))
        apex, near, far = corners[0], corners[1:-1, None], corners[2:, None]
        outwards = near + v * (far - near) - apex
        nodes = (apex + u * outwards).reshape(-1, n)
        tangents = np.stack([outwards, u * (far - near)]).reshape(2, -1, n)
        parts = outline, nodes, differences.stencil(nodes, _SPACING * tangents)
        return cls(
            np.concatenate([part.reshape(-1, n) for part in parts]),
            np.tile(np.outer(weights, weights).ravel() / 4, len(corners) - 2),
            len(corners),
        )

    def outline(self, images: Array) -> Array:
        """Pick the outline from the images of `points`."""
        return images[: self.corners * _EDGE_POINTS]

    def vertices(self, images: Array) -> Array:
        """Pick the corners from the images of `points`."""
        return self.outline(images)[::_EDGE_POINTS]

    def nodes(self, images: Array) -> Array:
        """Pick the quadrature nodes from the images of `points`."""
        return images[self.corners * _EDGE_POINTS :][: len(self.weights)]

    def integral(self, images: Array, form: Array) -> Array:
        """Integrate a 2-form, given as a skew matrix at each node, over the transported region.

        Of the two estimates, the first is the better; they differ by about its error or more.
        """
        stencils = images[self.corners * _EDGE_POINTS + len(self.weights) :]
        tangents = differences.derivatives(stencils.reshape(-1, 2, *self.nodes(images).shape))
        u, v = tangents.swapaxes(0, 1) / _SPACING
        return (u * (form @ v[..., None])[..., 0]).sum(axis=-1) @ self.weights
