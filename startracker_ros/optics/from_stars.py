"""The simplest camera that puts one frame's stars on their spots: aspect, slant and barrel, as far as they show."""

import math
from typing import NamedTuple

import numpy as np

from ..base.algebra import turn
from ..base.jit import Array
from . import lens
from .camera import Camera, Focal

# After three of rotation come the log of the focal length and these, each as its effect at the farthest star.
_ASPECT, _SLANT, _RADIAL = [4], [5, 6, 7], [8, 9, 10]
_SIGMAS = np.array([math.inf] * 4 + [0.5] + [0.05, 0.1, 0.1] + [0.3, 0.1, 0.03])
# Each group is left out unless its χ² is above this, which chance reaches about once in 300 frames.
_GROUPS = (([10], 9.0), ([9], 9.0), (_SLANT, 14.0), (_ASPECT, 9.0), ([8], 9.0))
_PRICE = 6.0  # of each term, in χ², when two kinds of lens are compared
_FISHEYE_RAD = 0.5  # stars this far from the axis can tell a fisheye from a pinhole with a barrel
_FIRST_NOISE_PX, _LEAST_NOISE_PX = 1.0, 0.02
_ROBUST_SIGMAS = 2.5  # a residual beyond this pulls no harder
_MOST_TRIES = 200


class Sighted(NamedTuple):
    pixels: Array
    variance_px2: Array  # that each spot claims for itself
    stars: Array
    rotation: Array  # icrs_from_camera, about; a reflection for a mirrored frame


class _Fit(NamedTuple):
    values: Array
    free: Array
    covariance: Array  # of all the values; zero for those that are not free
    misfit_px2: Array  # of each star


class _Model:
    def __init__(self, start: Camera, fisheye: bool, sighted: Sighted) -> None:
        self._start, self._fisheye, self._sighted = start, fisheye, sighted
        self._seen = sighted.stars @ sighted.rotation
        angle = float(np.arccos(self._seen[:, 2].min()))
        self._reach = angle if fisheye else math.tan(angle)

    def camera(self, values: Array) -> Camera:
        start, (fx, fy, cx, cy, *terms) = self._start, self._terms(values).tolist()
        model, distortion = ("equidistant", terms[:4]) if self._fisheye else ("plumb_bob", terms[:5])
        return Camera(
            start.width, start.height, fx, fy, cx, cy, model, tuple(distortion), Focal.FOUND, "", tuple(terms[8:])
        )

    def fit(self, values: Array, free: Array, noise_px: float) -> _Fit:
        from scipy.optimize import least_squares  # which takes longer to load than a frame does to solve

        sigmas_px = np.sqrt(self._sighted.variance_px2 + noise_px**2)[:, None]

        def filled(chosen: Array) -> Array:
            whole = np.zeros(len(free))
            whole[free] = chosen
            return whole

        def residuals(chosen: Array) -> Array:
            misses = self._misses_px(filled(chosen)) / sigmas_px
            return np.append(misses * (1 + (misses / _ROBUST_SIGMAS) ** 2) ** -0.25, chosen / _SIGMAS[free])

        found = least_squares(residuals, values[free], method="lm", x_scale="jac", ftol=1e-3, max_nfev=_MOST_TRIES)
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = np.linalg.pinv(found.jac.T @ found.jac, 1e-14, hermitian=True)
        return _Fit(filled(found.x), free, covariance, (self._misses_px(filled(found.x)) ** 2).sum(1))

    def _misses_px(self, values: Array) -> Array:
        rotation = np.eye(3)
        turn(rotation, tuple(values[:3].tolist()))
        seen = self._seen @ rotation
        return lens.pixels_of(self._terms(values), self._fisheye, seen[:, :2] / seen[:, 2:]) - self._sighted.pixels

    def _terms(self, values: Array) -> Array:
        start, reach, terms = self._start, self._reach, np.zeros(15)
        scale, aspect, shear, keystone_x, keystone_y, *radial = values[3:].tolist()
        terms[:4] = start.fx * math.exp(scale), start.fx * math.exp(scale + aspect), start.cx, start.cy
        terms[[4, 5, 6 if self._fisheye else 8]] = radial[0] / reach**2, radial[1] / reach**4, radial[2] / reach**6
        terms[12:] = shear, keystone_x / reach, keystone_y / reach
        return terms


def camera_from_stars(start: Camera, focal_ratio: float, sighted: Sighted) -> tuple[Camera, Array]:
    """`start`, with its focal length times `focal_ratio`, is a first guess. Returns the camera and the rotation."""
    wide = (sighted.stars @ sighted.rotation[:, 2]).min() < math.cos(_FISHEYE_RAD)
    models = [_Model(start, fisheye, sighted) for fisheye in ((False, True) if wide else (start.is_fisheye,))]
    values, every = np.zeros(len(_SIGMAS)), np.ones(len(_SIGMAS), bool)
    values[3:5] = math.log(focal_ratio), math.log(start.fy / start.fx)
    fits = [model.fit(values, every, _FIRST_NOISE_PX) for model in models]
    noise_px = min(_noise_px(fit, sighted) for fit in fits)
    fits = [
        _simplified(model, model.fit(fit.values, every, noise_px), noise_px)
        for model, fit in zip(models, fits, strict=True)
    ]

    variances = sighted.variance_px2 + noise_px**2
    costs = [
        np.minimum(fit.misfit_px2 / variances, 2 * _ROBUST_SIGMAS**2).sum() + _PRICE * fit.free.sum() for fit in fits
    ]
    model, fit = models[best := int(np.argmin(costs))], fits[best]
    rotation = sighted.rotation.copy()
    turn(rotation, tuple(fit.values[:3].tolist()))
    return model.camera(fit.values), rotation


def _noise_px(fit: _Fit, sighted: Sighted) -> float:
    """Beyond what the spots claim. The median of a χ² of two degrees of freedom is 2 ln 2."""
    count = 2 * len(fit.misfit_px2)
    variance = np.median(fit.misfit_px2) / (2 * math.log(2)) * count / max(count - fit.free.sum(), 2)
    return math.sqrt(max(variance - np.median(sighted.variance_px2), _LEAST_NOISE_PX**2))


def _simplified(model: _Model, fit: _Fit, noise_px: float) -> _Fit:
    """Without the groups of terms that the stars do not ask for. A radial term stays while a higher one does."""
    values, covariance, free = fit.values, fit.covariance, fit.free.copy()
    for group, limit in _GROUPS:
        weight = np.linalg.pinv(covariance[np.ix_(group, group)])
        if values[group] @ weight @ values[group] < limit and not (group[0] in _RADIAL and free[group[0] + 1 :].any()):
            gain = covariance[:, group] @ weight
            values, covariance, free[group] = (
                values - gain @ values[group],
                covariance - gain @ covariance[group],
                False,
            )
    return fit if free.all() else model.fit(values, free, noise_px)
