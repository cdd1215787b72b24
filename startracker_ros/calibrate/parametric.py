"""Least-squares fits of the two parametric models. Weak priors keep them sane when stars are few."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from ..base.jit import Array
from ..optics.camera import Camera
from ..optics.learned import explicit_plane
from .sightings import Data, rays_of

_HELD_PX = 1e-3  # the prior on a principal point that is not to move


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


def _lens_fit(
    camera: Camera, focal: float, centre: Array, keep_axis: bool, residuals: Callable[[Camera], Array]
) -> Camera:
    fisheye = camera.distortion_model == "equidistant"
    reach, loose = np.hypot(camera.width, camera.height) / 2 / focal, _HELD_PX if keep_axis else 0.02 * camera.width
    radial = [0.1 / reach**2, 0.03 / reach**4, 0.01 / reach**6]
    bends = [*radial, 0.003 / reach**8] if fisheye else [*radial[:2], 0.003 / reach, 0.003 / reach, radial[2]]
    sigma = np.array([0.1 * focal, 0.01, loose, loose, *bends])

    def lens(terms: Array) -> Camera:
        fx, aspect, cx, cy, *distortion = terms.tolist()
        return Camera(
            camera.width,
            camera.height,
            abs(fx),
            abs(fx * aspect),
            cx,
            cy,
            "equidistant" if fisheye else "plumb_bob",
            tuple(distortion),
        )

    return lens(
        _solve(
            lambda terms: residuals(lens(terms)),
            np.r_[focal, camera.fy / camera.fx, centre, np.zeros(len(bends))],
            sigma,
        )
    )


def fit_opencv(data: Data, camera: Camera, keep_axis: bool) -> Camera:
    """OpenCV's five coefficients, or four for a fisheye, with each sighting's rotation solved on the way."""

    def residuals(lens: Camera) -> Array:
        seen = lens.unproject(data.pixels)
        return (data.in_camera(np.nan_to_num(seen)) - seen)[:, :2].ravel()

    return _lens_fit(camera, pinhole_focal(data, camera), np.array([camera.cx, camera.cy]), keep_axis, residuals)


def nearest_opencv(explicit: Array, camera: Camera) -> Camera:
    """The OpenCV lens most like an explicit model, for the tools that know no other."""
    steps = np.linspace(0, 2, 12)
    pixels = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * camera.centre
    plane = explicit_plane(explicit, pixels)
    return _lens_fit(camera, explicit[0], explicit[1:3], False, lambda lens: (lens.to_plane(pixels) - plane).ravel())
