"""Least-squares fits of the two parametric models. Weak priors keep them sane when stars are few."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..base.jit import Array
from ..optics.camera import NO_SLANT, Camera, Focal
from ..optics.learned import explicit_plane
from .sightings import Data, rays_of

_HELD_PX = 1e-3  # the prior on a principal point that is not to move
_WIDEST_RAD = 1.2  # no star farther from a fisheye's axis is matched
_PINHOLE_AS_FISHEYE, _FISHEYE_AS_PINHOLE = (1 / 3, 2 / 15, 17 / 315), (-1 / 3, 0.1)  # about tan and arctan


class Form(NamedTuple):
    """Which terms a lens has, beyond focal length, aspect and distortion."""

    fisheye: bool = False
    slanted: bool = False
    keep_axis: bool = False  # whether its principal point is held

    @property
    def is_plain(self) -> bool:
        """Whether the explicit model can describe it."""
        return not (self.fisheye or self.slanted)


def is_odd(camera: Camera) -> bool:
    """Whether it may be so far from a pinhole that a fit has to start from its own terms."""
    return camera.focal == Focal.FOUND or camera.is_fisheye or any(camera.slant)


def _solve(residuals: Callable[[Array], Array], start: Array, sigma: Array) -> Array:
    """Minimise robustly. The noise is unknown at first, so it is measured between rounds."""

    def scaled(step: Array, noise: float) -> Array:
        return np.r_[np.nan_to_num(residuals(start + step * sigma), nan=0.01) / noise, step]

    step, noise = np.zeros(len(start)), np.inf
    for _ in range(5):
        before, noise = noise, 1.5 * float(np.nanmedian(np.abs(residuals(start + step * sigma)))) + 1e-9
        if noise > 0.8 * before:
            break
        step = least_squares(scaled, step, args=(noise,), loss="soft_l1", f_scale=2.0, ftol=1e-5, max_nfev=25).x
    return start + step * sigma


def pinhole_focal(data: Data, camera: Camera) -> float:
    """The focal length, in pixels across, that gets the angles' sum right. `camera`'s may be far off."""
    focal, offsets = camera.fx, (data.pixels - (camera.cx, camera.cy)) * (1, camera.fx / camera.fy)
    true = -data.pair_errors(np.zeros_like(data.directions))
    for _ in range(6):
        focal *= float(np.median(1 + data.pair_errors(rays_of(offsets / focal))[true > 0] / true[true > 0]))
    return focal


def fit_explicit(data: Data, camera: Camera, keep_axis: bool) -> Array:
    """The eight terms of `explicit_plane`, from the angles between stars."""
    focal, centre = pinhole_focal(data, camera), _HELD_PX if keep_axis else 0.02 * camera.width
    reach = np.hypot(camera.width, camera.height) / 2 / focal
    start = np.array([focal, camera.cx, camera.cy, camera.fx / camera.fy, 0, 0, 0, 0])
    # A tilt is nearly a shift of the principal point, so only one of the two is left loose.
    tilt = 0.02 if keep_axis else 0.002
    sigma = np.array([0.1 * focal, centre, centre, 0.01, tilt, tilt, 0.1 / reach**2, 0.03 / reach**4])
    return _solve(lambda terms: data.pair_errors(rays_of(explicit_plane(terms, data.pixels))), start, sigma)


def _lens_fit(start: Camera, form: Form, residuals: Callable[[Camera], Array]) -> Camera:
    """`start` is of the form's projection."""
    reach = np.hypot(start.width / start.fx, start.height / start.fy) / 2
    reach = min(reach, _WIDEST_RAD) if form.fisheye else reach
    radial = [0.1 / reach**2, 0.03 / reach**4, 0.01 / reach**6]
    bends = [*radial, 0.003 / reach**8] if form.fisheye else [*radial[:2], 0.003 / reach, 0.003 / reach, radial[2]]
    slants = [0.05, 0.1 / reach, 0.1 / reach] if form.slanted else []
    loose = _HELD_PX if form.keep_axis else 0.02 * start.width

    def lens(terms: Array) -> Camera:
        fx, aspect, cx, cy, *rest = terms.tolist()
        distortion, slant = tuple(rest[: len(bends)]), tuple(rest[len(bends) :]) or NO_SLANT
        model, size = "equidistant" if form.fisheye else "plumb_bob", (start.width, start.height)
        return Camera(*size, abs(fx), abs(fx * aspect), cx, cy, model, distortion, slant=slant)

    distortion = [*start.distortion, *[0.0] * len(bends)][: len(bends)]
    first = np.array([start.fx, start.fy / start.fx, start.cx, start.cy, *distortion, *start.slant[: len(slants)]])
    sigma = np.array([0.1 * start.fx, 0.01, loose, loose, *bends, *slants])
    return lens(_solve(lambda terms: residuals(lens(terms)), first, sigma))


def _pinhole(camera: Camera, focal: float, cx: float, cy: float) -> Camera:
    return Camera(camera.width, camera.height, focal, focal * camera.fy / camera.fx, cx, cy)


def fit_opencv(data: Data, camera: Camera, form: Form) -> Camera:
    """OpenCV's five coefficients, or four for a fisheye, with each sighting's rotation solved on the way."""

    def residuals(lens: Camera) -> Array:
        seen = lens.unproject(data.pixels)
        return (data.in_camera(seen) - seen)[:, : 3 if form.fisheye else 2].ravel()  # far off axis, z counts too

    if not is_odd(camera):
        camera = _pinhole(camera, pinhole_focal(data, camera), camera.cx, camera.cy)
    if form.fisheye != camera.is_fisheye:
        first, *others = _PINHOLE_AS_FISHEYE if form.fisheye else _FISHEYE_AS_PINHOLE
        distortion = (first + sum(camera.distortion[:1]), *others)
        camera = replace(camera, distortion_model="equidistant" if form.fisheye else "plumb_bob", distortion=distortion)
    return _lens_fit(camera, form, residuals)


def nearest_opencv(explicit: Array, camera: Camera) -> Camera:
    """The OpenCV lens most like an explicit model, for the tools that know no other."""
    steps = np.linspace(0, 2, 12)
    pixels = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * camera.centre
    plane = explicit_plane(explicit, pixels)
    return _lens_fit(_pinhole(camera, *explicit[:3]), Form(), lambda lens: (lens.to_plane(pixels) - plane).ravel())
