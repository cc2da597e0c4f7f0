"""Local minimisation in floating point, on a set given by equations."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]

_STEP = 1e-7
_ITERATIONS = 100


def _jacobian(function: Callable[[Vector], Vector | float], x: Vector) -> Vector:
    here = function(x)
    return np.array([(function(x + step) - here) / _STEP for step in _STEP * np.eye(len(x))]).T


def project(equations: Callable[[Vector], Vector], x: Vector) -> Vector | None:
    """Move `x` to a nearby zero of `equations` by Gauss–Newton steps, or return None."""
    for _ in range(_ITERATIONS // 4):
        residual = equations(x)
        if not residual.any():
            return x
        slope = _jacobian(equations, x)
        if not np.isfinite(slope).all() or not slope.any():
            return None
        step = np.linalg.lstsq(slope, residual)[0]
        x = x - step
        if np.abs(step).max() < 1e-12 * (1 + np.abs(x).max()):
            return x
    return None


def minimise(function: Callable[[Vector], float], x: Vector) -> Vector:
    """Descend from `x` by the BFGS method. The function is infinite where it is undefined.

    >>> minimise(lambda x: (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2, np.zeros(2)).round(3)
    array([1., 1.])
    """
    value, gradient = function(x), _jacobian(function, x)
    inverse = None
    for _ in range(_ITERATIONS):
        if not (np.isfinite(gradient).all() and gradient.any()):
            break
        if inverse is None:
            inverse = np.eye(len(x)) * 0.1 / np.linalg.norm(gradient)
        step = -inverse @ gradient
        while not (lower := function(x + step)) <= value + 1e-4 * gradient @ step:
            step = step / 3
            if np.abs(step).max() < _STEP:
                return x
        x, change = x + step, -gradient
        if value - lower <= 1e-11 * value:
            break
        value, gradient = lower, _jacobian(function, x)
        change += gradient
        if np.isfinite(change).all() and (curvature := step @ change) > 0:
            keep = np.eye(len(x)) - np.outer(step, change) / curvature
            inverse = keep @ inverse @ keep.T + np.outer(step, step) / curvature
    return x
