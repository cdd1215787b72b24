"""Fit the regressors that `optics.regressors` evaluates. Each takes points and values (n, 2), and returns arrays."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from ..base.jit import Array
from ..optics import regressors
from ..optics.regressors import cubic_terms, squared_distances

Arrays = dict[str, Array]
_MOST_SAMPLES = 1200  # for the regressors whose cost grows with the square
_RBF_WIDTHS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18)  # in half widths of the frame


def _thinned(points: Array, values: Array) -> tuple[Array, Array]:
    kept = np.random.default_rng(0).permutation(len(points))[:_MOST_SAMPLES]
    return points[kept], values[kept]


def _best(
    points: Array,
    values: Array,
    fit: Callable[..., Arrays],
    make: Callable[..., regressors.Regressor],
    options: Sequence[tuple[float, ...]],
) -> Arrays:
    """The fit with the options that best predict every fourth sample from the others."""
    held = np.arange(len(points)) % 4 == 0

    def miss(chosen: tuple[float, ...]) -> float:
        return float(np.mean((make(**fit(points[~held], values[~held], *chosen))(points[held]) - values[held]) ** 2))

    return fit(points, values, *min(options, key=miss))


def fit_rbf(points: Array, values: Array, widths: Sequence[float] = _RBF_WIDTHS) -> Arrays:
    """Gaussians on a grid, with the width and ridge of the highest marginal likelihood."""
    plane = np.column_stack([np.ones(len(points)), points])
    basis, _ = np.linalg.qr(plane)
    rest = values - basis @ (basis.T @ values)
    best: tuple[float, Arrays] = np.inf, {}
    for width in widths:
        across, down = (
            np.arange(low - width, high + 1.5 * width, 0.9 * width)
            for low, high in zip(points.min(0), points.max(0), strict=True)
        )
        bells = np.exp(
            squared_distances(points, np.stack(np.meshgrid(across, down), -1).reshape(-1, 2)) / (-2 * width**2)
        )
        left, strength, right = np.linalg.svd(bells - basis @ (basis.T @ bells), full_matrices=False)
        along = left.T @ rest
        unexplained = float(((rest - left @ along) ** 2).sum())
        for ridge in np.logspace(-14, 4, 37):
            misfit = unexplained + (along**2 * (ridge / (strength**2 + ridge))[:, None]).sum()
            cost = (len(points) - 3) * np.log(misfit + 1e-300) + np.log1p(strength**2 / ridge).sum()
            if cost < best[0]:
                weights = right.T @ (along * (strength / (strength**2 + ridge))[:, None])
                linear = np.linalg.lstsq(plane, values - bells @ weights, rcond=None)[0]
                grid = {"across": across, "down": down, "width": np.array(width)}
                best = cost, {**grid, "weights": weights.reshape(len(down), len(across), 2), "linear": linear}
    return best[1]


def fit_mlp(points: Array, values: Array, hidden: tuple[int, ...]) -> Arrays:
    from sklearn.neural_network import MLPRegressor

    scale = values.std()
    network = MLPRegressor(
        hidden_layer_sizes=hidden, solver="lbfgs", alpha=1e-3, max_iter=1500, tol=1e-12, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it always uses up its iterations
        network.fit(points, values / scale)
    weights, biases = network.coefs_, network.intercepts_
    weights[-1], biases[-1] = scale * weights[-1], scale * biases[-1]
    return {f"w{k}": each for k, each in enumerate(weights)} | {f"b{k}": each for k, each in enumerate(biases)}


def fit_grnn(points: Array, values: Array) -> Arrays:
    def fit(centres: Array, known: Array, width: float) -> Arrays:
        return {"centres": centres, "values": known, "width": np.array(width)}

    return _best(*_thinned(points, values), fit, regressors.grnn, [(width,) for width in np.geomspace(0.02, 0.5, 10)])


def fit_svm(points: Array, values: Array) -> Arrays:
    from sklearn.svm import SVR

    def fit(centres: Array, known: Array, width: float, cost: float, band: float) -> Arrays:
        scale, weights, offset = known.std(), np.zeros_like(known), np.zeros(2)
        for axis in range(2):
            machine = SVR(gamma=0.5 / width**2, C=cost, epsilon=band, tol=band, max_iter=100_000)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a fit that did not converge loses to those that did
                machine.fit(centres, known[:, axis] / scale)
            weights[machine.support_, axis], offset[axis] = scale * machine.dual_coef_[0], scale * machine.intercept_[0]
        support = weights.any(1)
        return {"centres": centres[support], "weights": weights[support], "width": np.array(width), "offset": offset}

    options = [*product((0.3, 0.5), (3.0, 30.0), (0.1,)), *product((0.7, 1.5), (10.0, 300.0), (1e-4,))]
    return _best(*_thinned(points, values), fit, regressors.svm, options)


def fit_rational(points: Array, values: Array) -> Arrays:
    """A plain cubic first, then all the terms together. A penalty keeps the denominators away from zero."""
    terms, scale, fitted = cubic_terms(points), 1e-4 * values.std(), []

    def residuals(coefficients: Array, known: Array) -> Array:
        return np.r_[
            (terms @ coefficients[:10] / (terms @ np.r_[1, coefficients[10:]]) - known) / scale, 3 * coefficients[10:]
        ]

    for known in values.T:
        fitted.append(
            least_squares(
                residuals, np.r_[np.linalg.lstsq(terms, known, rcond=None)[0], np.zeros(9)], args=(known,), method="lm"
            ).x
        )
    return {"numerator": np.array(fitted)[:, :10].T, "denominator": np.insert(np.array(fitted)[:, 10:], 0, 1, 1).T}


def fit_delaunay(points: Array, values: Array) -> Arrays:
    return {"centres": points, "values": values}


# By the name in a model's name: the stored regressor, and its fit.
LEARNERS: dict[str, tuple[str, Callable[[Array, Array], Arrays]]] = {
    "rbf": ("rbf", fit_rbf),
    "mlp1": ("mlp", lambda points, values: fit_mlp(points, values, (48,))),
    "mlp3": ("mlp", lambda points, values: fit_mlp(points, values, (20, 20, 20))),
    "grnn": ("grnn", fit_grnn),
    "svm": ("svm", fit_svm),
    "rational": ("rational", fit_rational),
    "delaunay": ("delaunay", fit_delaunay),
}
