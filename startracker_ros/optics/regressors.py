"""Evaluate the fitted regressors of learned camera models, from plain arrays.

Each takes its arrays and points (n, 2) in units of half the frame's width, and returns (n, 2).
"""

import math
from collections.abc import Callable

import numpy as np

from ..base.jit import Array, kernel

Regressor = Callable[[Array], Array]


@kernel
def _gaussian_grid(across: Array, down: Array, width: float, weights: Array, points: Array) -> Array:
    out, bells = np.zeros((len(points), 2)), np.empty(len(across))
    for n in range(len(points)):
        for i in range(len(across)):
            bells[i] = math.exp(-0.5 * ((points[n, 0] - across[i]) / width) ** 2)
        for j in range(len(down)):
            x = y = 0.0
            for i in range(len(across)):
                x, y = x + bells[i] * weights[j, i, 0], y + bells[i] * weights[j, i, 1]
            bell = math.exp(-0.5 * ((points[n, 1] - down[j]) / width) ** 2)
            out[n, 0] += bell * x
            out[n, 1] += bell * y
    return out


def rbf(across: Array, down: Array, width: Array, weights: Array, linear: Array) -> Regressor:
    """Gaussians on a grid, plus a plane. A grid needs one exponential for each row and column, not each centre."""
    if weights.shape != (len(down), len(across), 2) or across.ndim != 1 or down.ndim != 1:
        raise ValueError("the weights do not fit the grid")
    return lambda points: _gaussian_grid(across, down, float(width), weights, points) + points @ linear[1:] + linear[0]


def mlp(**layers: Array) -> Regressor:
    """ReLU layers `w0`, `b0`, `w1`, `b1`..., the last of them linear."""

    def evaluate(values: Array) -> Array:
        for k in range(len(layers) // 2):
            values = (np.maximum(values, 0) if k else values) @ layers[f"w{k}"] + layers[f"b{k}"]
        return values

    return evaluate


def squared_distances(points: Array, centres: Array) -> Array:
    return (points[:, :1] - centres[:, 0]) ** 2 + (points[:, 1:] - centres[:, 1]) ** 2


def grnn(centres: Array, values: Array, width: Array) -> Regressor:
    """The mean of the samples, each weighted by a Gaussian of its distance."""

    def evaluate(points: Array) -> Array:
        distances = squared_distances(points, centres)
        weights = np.exp((distances.min(1, keepdims=True) - distances) / (2 * width**2))
        return weights @ values / weights.sum(1, keepdims=True)

    return evaluate


def svm(centres: Array, weights: Array, width: Array, offset: Array) -> Regressor:
    return lambda points: np.exp(squared_distances(points, centres) / (-2 * width**2)) @ weights + offset


def cubic_terms(points: Array) -> Array:
    u, v = points.T
    return np.column_stack([np.ones_like(u), v, u, v * u, v * v, u * u, v**3, u**3, u * u * v, u * v * v])


def with_trend(regressor: Regressor, trend: Array) -> Regressor:
    return lambda points: regressor(points) + cubic_terms(points) @ trend


def rational(numerator: Array, denominator: Array) -> Regressor:
    """A ratio of two cubics for each output."""
    return lambda points: cubic_terms(points) @ numerator / (cubic_terms(points) @ denominator)


def delaunay(centres: Array, values: Array) -> Regressor:
    """Linear in each triangle of the samples; NaN outside them."""
    from scipy.interpolate import LinearNDInterpolator

    return LinearNDInterpolator(centres, values)


REGRESSORS: dict[str, Callable[..., Regressor]] = {
    "rbf": rbf,
    "mlp": mlp,
    "grnn": grnn,
    "svm": svm,
    "rational": rational,
    "delaunay": delaunay,
}
