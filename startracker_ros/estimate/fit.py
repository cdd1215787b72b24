"""One frame's attitude: Wahba's problem with each spot's own covariance, free lens terms and outliers."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..base.algebra import chord, cross, dot, plus, rotate, row, triad, unit
from ..base.jit import Array, kernel, maker
from ..optics.camera import Camera, Focal
from ..optics.plate import (
    ANY_ROTATION_RAD,
    CALIBRATED_SIGMA,
    PARAMETERS,
    UNCALIBRATED_SIGMA,
    WITH_LENS,
    Pairs,
    Plate,
    Prior,
    chi_square,
    direction_of,
    new_prior,
    noise_floor,
    place,
    refine,
    scatter_of,
    with_parity,
)
from ..records import Matches, Prediction

SETS_LENS = 6  # with fewer stars than this, the lens terms are kept from earlier frames
_OUTLIER = 16.0  # χ², against the fit made without the star
_SIMPLICITY = 3.0  # log odds by which more lens terms must win
_UNMEASURED_PX = 0.3  # the noise assumed when there are too few stars to measure it
_NO_GUESS = np.zeros((3, 3))


class Fix(NamedTuple):
    icrs_from_camera: Array
    covariance: Array  # (3, 3)
    lens: Array
    lens_sigma: Array
    stars: int  # the matches that were not outliers
    rms_rad: float


@maker
def _start(pairs: Pairs, lens: Array, reach: float, handedness: float) -> Array:
    """The rotation that fits the brightest star and the one farthest from it."""
    far, focal = 1, math.exp(lens[0]) / reach
    for i in range(len(pairs.stars)):
        if dot(row(pairs.stars, i), row(pairs.stars, 0)) < dot(row(pairs.stars, far), row(pairs.stars, 0)):
            far = i
    first = direction_of(lens, focal, pairs.points[0, 0], pairs.points[0, 1])
    second = direction_of(lens, focal, pairs.points[far, 0], pairs.points[far, 1])
    return triad(first, second, row(pairs.stars, 0), row(pairs.stars, far), handedness)


@maker
def _trial(plate: Plate, prior: Prior, free: int) -> Plate:
    """A copy of `plate` whose lens terms beyond the first `free` parameters are the prior's."""
    lens = plate.lens.copy()
    for k in range(free - 3, len(lens)):
        lens[k] = prior.lens[k]
    return Plate(plate.rotation.copy(), lens, np.zeros((PARAMETERS, PARAMETERS)))


@maker
def _drop_outliers(plate: Plate, pairs: Pairs, count: int, floor: float, free: int, reach: float) -> int:
    """Remove the worst pairs, if they are outliers, and return how many remain."""
    points, stars, residual = pairs
    slope, misfit, worst = np.empty((2, PARAMETERS)), np.zeros(count), 0.0
    limit = _OUTLIER * (1.0 + 6.0 / (2 * count - free))  # the noise itself is uncertain when stars are few
    for i in range(count):
        xx, xy, yy = points[i, 2] + floor, points[i, 3], points[i, 4] + floor
        if chi_square(residual[i, 0], residual[i, 1], xx, xy, yy) > 2.0:
            place(plate.rotation, plate.lens, math.exp(plate.lens[0]) / reach, row(stars, i), slope)
            a, b, c = scatter_of(slope, plate.covariance, free)  # the part of its error that the fit has followed
            misfit[i] = chi_square(residual[i, 0], residual[i, 1], xx - 0.95 * a, xy - 0.95 * b, yy - 0.95 * c)
            worst = max(worst, misfit[i])
    kept = 0
    for i in range(count):
        if misfit[i] <= max(limit, worst * (0.25 if count > 20 else 0.99)):
            for k in range(5):
                points[kept, k] = points[i, k]
            stars[kept, 0], stars[kept, 1], stars[kept, 2] = row(stars, i)
            kept += 1
    return kept


@kernel
def _fit(
    points: Array,
    stars: Array,
    guess: Array,
    lens: Array,
    lens_mean: Array,
    lens_sigma: Array,
    simplest: int,
    handedness: float,
    reach: float,
    pixel: float,
) -> tuple[Any, ...]:
    """Fit with `simplest` parameters or more, whichever the evidence prefers, until no outlier is left."""
    count, points = len(points), points.copy()
    pairs = Pairs(points, stars.copy(), np.empty((count, 2)))
    rotation = guess.copy() if dot(row(guess, 0), row(guess, 0)) > 0.0 else _start(pairs, lens, reach, handedness)
    # One star leaves the turn about itself open; a loose prior keeps that finite without informing the filter.
    prior = new_prior(rotation, ANY_ROTATION_RAD if count > 1 else 0.1, lens_mean, lens_sigma)
    residual = np.empty((count, 2))
    plate, free = Plate(rotation, lens.copy(), np.zeros((PARAMETERS, PARAMETERS))), simplest
    floor, least, freedom = (_UNMEASURED_PX * pixel) ** 2, (0.005 * pixel) ** 2, 0.0
    for attempt in range(10):
        best = -math.inf
        for size in (3, WITH_LENS, PARAMETERS):
            if size < simplest or (size == PARAMETERS and count < 10):
                continue
            trial = _trial(plate, prior, size)
            evidence, left = refine(trial, prior, pairs, count, floor, size, reach)
            if size == simplest or evidence > best + _SIMPLICITY:
                if left > 3.5:  # the model in the lead says what the noise is
                    floor = noise_floor(pairs, count, left, floor, least)
                    evidence, left = refine(trial, prior, pairs, count, floor, size, reach)
                best, plate, free, freedom = evidence, trial, size, left
                pairs, residual = Pairs(points, pairs.stars, residual), pairs.residual  # keep its residuals aside
        pairs, residual = Pairs(points, pairs.stars, residual), pairs.residual
        before = count
        if count > 4 and attempt < 9:
            count = _drop_outliers(plate, pairs, count, floor, free, reach)
        if count == before:
            break

    covariance, sigma, squares, own = np.empty((3, 3)), np.zeros(len(lens)), 0.0, 0.0
    for i in range(count):
        squares += pairs.residual[i, 0] ** 2 + pairs.residual[i, 1] ** 2
        own += (points[i, 2] + points[i, 4]) / (points[i, 2] + points[i, 4] + 2.0 * floor) / count
    student = 1.0 + (1.0 - own) * 2.0 / max(freedom - 2.0, 1.5)  # noise measured from few residuals
    for j in range(3):
        for k in range(3):
            covariance[j, k] = 0.5 * student * (plate.covariance[j, k] + plate.covariance[k, j])
    for k in range(3, free):
        sigma[k - 3] = math.sqrt(student * plate.covariance[k, k])
    rms_rad = math.sqrt(squares / count) * reach * math.exp(-plate.lens[0]) if covariance[0, 0] > 0.0 else math.nan
    return plate.rotation, covariance, plate.lens, sigma, count, rms_rad


def fit_attitude(matches: Matches, prediction: Prediction | None = None) -> Fix | None:
    """The attitude that `matches` alone support. A prediction lends its lens, and for one star a start."""
    camera, points, lens, count = matches.camera, matches.points, matches.lens, len(matches.directions)
    mean, sigma, simplest, guess = np.zeros(len(lens)), UNCALIBRATED_SIGMA, WITH_LENS, _NO_GUESS
    if prediction and count < SETS_LENS and matches.method == "tracking":
        mean, sigma = prediction.lens, np.maximum(prediction.lens_sigma, 1e-7)
        guess, _ = with_parity(prediction.icrs_from_camera, _NO_GUESS, matches.mirrored)
    elif count < 3:
        return None
    elif camera.focal == Focal.CALIBRATED and abs(lens[0]) + abs(lens[1]) < 4 * CALIBRATED_SIGMA[0]:
        sigma, simplest = CALIBRATED_SIGMA, 3
    else:
        mean[0] = lens[0]
    if points is None:
        points = camera.to_plate(matches.spots.pixels, matches.spots.covariance)
    handedness = -1.0 if matches.mirrored else 1.0
    fix = Fix(
        *_fit(points, matches.directions, guess, lens, mean, sigma, simplest, handedness, camera.reach, camera.pixel)
    )
    if not math.isfinite(fix.rms_rad):
        return None
    if not matches.mirrored:
        return fix
    rotation, covariance = with_parity(fix.icrs_from_camera, fix.covariance, True)
    return fix._replace(icrs_from_camera=rotation, covariance=covariance)


@kernel
def _pointing(rotation: Array, lens: Array, reach: float, landmarks: Array) -> tuple[float, float, float, float]:
    focal = math.exp(lens[0]) / reach
    seen = [rotate(rotation, direction_of(lens, focal, point[0] / reach, point[1] / reach)) for point in landmarks]
    centre, up = seen[0], plus(seen[1], -1.0, seen[0])
    ra = math.atan2(centre[1], centre[0])
    east = (-math.sin(ra), math.cos(ra), 0.0)
    roll = math.atan2(dot(up, east), dot(up, unit(cross(centre, east))))
    fov = 2.0 * (math.asin(0.5 * chord(seen[2], centre)) + math.asin(0.5 * chord(seen[3], centre)))
    dec = math.atan2(centre[2], math.hypot(centre[0], centre[1]))
    return math.degrees(ra) % 360.0, math.degrees(dec), math.degrees(roll) % 360.0, math.degrees(fov)


def pointing_deg(
    icrs_from_camera: Array, camera: Camera, lens: Array, mirrored: bool
) -> tuple[float, float, float, float]:
    """RA, Dec and roll of the centre pixel, and the field of view across the width."""
    return _pointing(with_parity(icrs_from_camera, _NO_GUESS, mirrored)[0], lens, camera.reach, camera.landmarks)
