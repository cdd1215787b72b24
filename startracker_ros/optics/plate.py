"""The plate model: where a catalogue star falls, given an attitude and what the camera model left out.

Plate coordinates are the camera's plane divided by its `reach`, so the frame fits the unit circle.
The nine parameters are a small rotation about the camera's axes, then the six lens terms: the log of the
focal length's ratio to the camera model's, radial r² and r⁴, tilt about two axes, and stretch. The plate of odd
optics has shear as a seventh.
A mirrored frame has a "rotation" whose first column is negated; nothing else here needs to know.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.algebra import Vector, finite, invert, rotate_back, row, turn, turn_between, unit
from ..base.jit import Array, helper, inlined, kernel, maker

PARAMETERS = 9
WITH_SHEAR = 10
WITH_LENS = 5  # rotation, focal length and r²: enough to follow a few percent of distortion
# A Gaussian this wide has the density of a rotation drawn uniformly, 1/(8π²).
ANY_ROTATION_RAD = (8 * math.pi**2) ** (1 / 3) / math.sqrt(2 * math.pi)
UNCALIBRATED_SIGMA = np.array([0.04, 0.02, 0.005, 0.003, 0.003, 0.001])
CALIBRATED_SIGMA = np.array([0.002, 0.001, 0.0005, 0.0003, 0.0003, 0.0001])
FOUND_SIGMA = np.array([0.04, 0.03, 0.01, 0.015, 0.015, 0.015, 0.015])  # wider than a dozen stars leave them

_MOST_STEPS = 8  # of an iteration here: one that converges needs two or three
_INVERTED = 1e-10  # a change of plate position far below any centroid's noise
_NEAR_OVERFLOW = 1e200
_CONVERGED = 1e-4  # the χ² by which a further step would move the spots: a hundredth of a sigma
_CLIP = 9.2  # the χ² of two degrees of freedom that 1% of good stars exceed
_UNCLIPPED = 0.99  # the share of the mean χ² that clipping leaves
_FLOOR_STEPS = 6
_STEEPEST_FALL = 0.02  # of the noise floor in one step, which could otherwise overshoot below zero
_FLOOR_SETTLED = 0.03  # a relative change far below what a frame's residuals can tell

_Scratch = tuple[Array, Array, Array]


class Plate(NamedTuple):
    """An estimate, changed in place as it is refined."""

    rotation: Array  # icrs_from_camera
    lens: Array
    covariance: Array  # of the rotation and the lens; `refine` sets the block of the parameters that it frees


class Prior(NamedTuple):
    """What is believed of a plate before its stars are seen."""

    rotation: Array
    lens: Array
    information: Array  # the inverse of a covariance


class Pairs(NamedTuple):
    """Spots, each with the star that it is taken to be."""

    points: Array  # (n, 5): plate x, y, and their covariance xx, xy, yy
    stars: Array  # (n, 3): apparent directions
    residual: Array  # (n, 2), filled by `refine`


@maker
def new_prior(rotation: Array, rotation_sigma: float, lens: Array, lens_sigma: Array) -> Prior:
    information = np.zeros((3 + len(lens), 3 + len(lens)))
    for k in range(len(information)):
        information[k, k] = 1.0 / (rotation_sigma if k < 3 else lens_sigma[k - 3]) ** 2
    return Prior(rotation.copy(), lens.copy(), information)


@maker
def as_prior(plate: Plate) -> Prior:
    information = plate.covariance.copy()
    invert(information, len(information))
    return Prior(plate.rotation.copy(), plate.lens.copy(), information)


@inlined
def is_odd(lens: Array) -> bool:
    return 3 + len(lens) == WITH_SHEAR


@inlined
def _bend(lens: Array, r2: float) -> float:
    return 1.0 + r2 * (lens[1] + r2 * lens[2])


@inlined
def _shear(lens: Array) -> float:
    return lens[6] if is_odd(lens) else 0.0


@inlined
def place(rotation: Array, lens: Array, focal: float, star: Vector, slope: Array) -> tuple[float, float]:
    """A star's plate position. `slope` receives its derivatives, in two rows. `focal` is exp(lens[0]) / reach."""
    seen = rotate_back(rotation, star)
    x, y = seen[0] / seen[2], seen[1] / seen[2]
    u, v, shear = focal * x, focal * y, _shear(lens)
    r2, keystone = u * u + v * v, 1.0 / (1.0 - lens[3] * u - lens[4] * v)
    bend, growth = _bend(lens, r2), 2.0 * lens[1] + 4.0 * lens[2] * r2
    placed = keystone * u * (bend + lens[5]), keystone * (v * (bend - lens[5]) + shear * u)
    for axis in range(2):
        along, by_u, by_v = (u, bend + lens[5], 0.0) if axis == 0 else (v, shear, bend - lens[5])
        a = focal * keystone * (by_u + along * growth * u + placed[axis] * lens[3])
        b = focal * keystone * (by_v + along * growth * v + placed[axis] * lens[4])
        slope[axis, 0] = a * x * y + b * (1.0 + y * y)
        slope[axis, 1] = -a * (1.0 + x * x) - b * x * y
        slope[axis, 2] = a * y - b * x
        slope[axis, 3] = a * x + b * y
        slope[axis, 4], slope[axis, 5] = keystone * along * r2, keystone * along * r2 * r2
        slope[axis, 6], slope[axis, 7] = keystone * placed[axis] * u, keystone * placed[axis] * v
        slope[axis, 8] = keystone * along * (1 - 2 * axis)
        if is_odd(lens):
            slope[axis, 9] = keystone * u * axis
    return placed


@helper
def direction_of(lens: Array, focal: float, x: float, y: float) -> Vector:
    """The camera-frame unit vector of a plate position: the inverse of `place`."""
    u, v = x, y
    for _ in range(_MOST_STEPS):
        bend, upright, before = _bend(lens, u * u + v * v), 1.0 - lens[3] * u - lens[4] * v, (u, v)
        u, v = x * upright / (bend + lens[5]), (y * upright - _shear(lens) * u) / (bend - lens[5])
        if abs(u - before[0]) + abs(v - before[1]) < _INVERTED:
            break
    return unit((u, v, focal))


@kernel
def direction_of_each(lens: Array, reach: float, points: Array) -> Array:
    directions = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y, z = direction_of(lens, math.exp(lens[0]) / reach, points[i, 0], points[i, 1])
        directions[i, 0], directions[i, 1], directions[i, 2] = x, y, z
    return directions


@inlined
def scatter_of(slope: Array, covariance: Array, free: int) -> Vector:
    """xx, xy, yy of a placed star's uncertainty, from that of the first `free` parameters."""
    xx = xy = yy = 0.0
    for j in range(free):
        along_x = along_y = 0.0
        for k in range(free):
            along_x += covariance[j, k] * slope[0, k]
            along_y += covariance[j, k] * slope[1, k]
        xx, xy, yy = xx + slope[0, j] * along_x, xy + slope[0, j] * along_y, yy + slope[1, j] * along_y
    return xx, xy, yy


@inlined
def chi_square(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    return (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)


@inlined
def misfit_of(pairs: Pairs, i: int, floor: float) -> float:
    """The χ² of a pair's residual, against its spot's own covariance with `floor` added."""
    points, _, residual = pairs
    return chi_square(residual[i, 0], residual[i, 1], points[i, 2] + floor, points[i, 3], points[i, 4] + floor)


@helper
def whiten(points: Array, count: int, floor: float, whitening: Array) -> float:
    """Rows of a, b, c such that a·dx and b·dx + c·dy are independent, of unit variance.

    Returns the log of the density that the spots would have with no residuals.
    """
    log_peak, peak = 0.0, 1.0
    for i in range(count):
        xx, xy, yy = points[i, 2] + floor, points[i, 3], points[i, 4] + floor
        lean = xy / xx
        a, c = 1.0 / math.sqrt(xx), 1.0 / math.sqrt(yy - lean * xy)
        whitening[i, 0], whitening[i, 1], whitening[i, 2] = a, -lean * c, c
        peak *= a * c / (2.0 * math.pi)
        if peak > _NEAR_OVERFLOW:
            log_peak, peak = log_peak + math.log(peak), 1.0
    return log_peak + math.log(peak)


@inlined
def _inner(rows: Array, j: int, k: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[j, i] * rows[k, i]
    return total


@inlined
def _log_determinant(matrix: Array, size: int, scratch: Array) -> float:
    """Of the leading block."""
    for j in range(size):
        for k in range(size):
            scratch[j, k] = matrix[j, k]
    return invert(scratch, size)


@maker
def refine(
    plate: Plate, prior: Prior, pairs: Pairs, count: int, floor: float, free: int, reach: float
) -> tuple[float, float]:
    """Fit the first `free` parameters to the first `count` pairs, by Gauss-Newton.

    `floor` is a variance added to every spot's own. Returns the log of the density of the spots' positions,
    integrated over the prior (Laplace's approximation; NaN if the fit broke down), and the degrees of
    freedom left in the residuals.
    """
    # A row of whitened slopes per parameter, then one of whitened residuals, padded to whole SIMD blocks.
    design = np.zeros((free + 1, (2 * count + 15) // 16 * 16))
    scratch = design, np.empty((count, 3)), np.empty((5, WITH_SHEAR))
    if free == WITH_LENS:  # the usual fit gets a copy of its own, in which the compiler unrolls the small loops
        return _gauss_newton(plate, prior, pairs, count, floor, WITH_LENS, reach, scratch)
    return _gauss_newton(plate, prior, pairs, count, floor, free, reach, scratch)


@inlined
def _gauss_newton(
    plate: Plate, prior: Prior, pairs: Pairs, count: int, floor: float, free: int, reach: float, scratch: _Scratch
) -> tuple[float, float]:
    """The work of `refine`. It makes no array, so Numba counts no references in it."""
    (rotation, lens, covariance), information = plate, prior.information
    (points, stars, residual), (design, whitening, work) = pairs, scratch
    slope, offset, gradient, step = work[:2], work[2], work[3], work[4]
    log_density = whiten(points, count, floor, whitening)
    log_density += 0.5 * _log_determinant(information, free, covariance)
    misfit = log_determinant = 0.0
    for _ in range(_MOST_STEPS):
        focal = math.exp(lens[0]) / reach
        for i in range(count):
            x, y = place(rotation, lens, focal, row(stars, i), slope)
            dx, dy = points[i, 0] - x, points[i, 1] - y
            a, b, c = row(whitening, i)
            for j in range(free):
                design[j, 2 * i], design[j, 2 * i + 1] = a * slope[0, j], b * slope[0, j] + c * slope[1, j]
            design[free, 2 * i], design[free, 2 * i + 1] = a * dx, b * dx + c * dy

        offset[0], offset[1], offset[2] = turn_between(rotation, prior.rotation)
        for k in range(3, free):
            offset[k] = prior.lens[k - 3] - lens[k - 3]
        misfit = _inner(design, free, free)
        for j in range(free):
            pull = 0.0
            for k in range(free):
                pull += information[j, k] * offset[k]
            gradient[j], misfit = pull + _inner(design, j, free), misfit + pull * offset[j]
            for k in range(j + 1):
                covariance[j, k] = covariance[k, j] = information[j, k] + _inner(design, j, k)
        log_determinant = invert(covariance, free)  # until here it held the normal matrix

        gain = longest = 0.0
        for j in range(free):
            step[j] = 0.0
            for k in range(free):
                step[j] += covariance[j, k] * gradient[k]
            gain, longest = gain + step[j] * gradient[j], max(longest, abs(step[j]))
        if not finite(gain + log_density + log_determinant):
            return math.nan, 0.0
        turn(rotation, (step[0], step[1], step[2]))
        for k in range(3, free):
            lens[k - 3] += step[k]
        # The step moves the spots by √gain sigmas in all, and its linear account is off by `longest` of that.
        if gain * longest**2 < _CONVERGED:
            misfit -= gain
            break

    for j in range(free):
        for i in range(design.shape[1]):
            design[free, i] -= step[j] * design[j, i]
    for i in range(count):
        a, b, c = row(whitening, i)
        residual[i, 0] = design[free, 2 * i] / a
        residual[i, 1] = (design[free, 2 * i + 1] - b * residual[i, 0]) / c
    freedom = 2.0 * count - free
    for j in range(free):
        for k in range(free):
            freedom += covariance[j, k] * information[j, k]
    return log_density - 0.5 * (log_determinant + misfit), freedom


@helper
def noise_floor(pairs: Pairs, count: int, freedom: float, floor: float, least: float) -> float:
    """The variance to add to every spot's own so that the residuals are as large as expected.

    It is the likeliest one, found from `floor` by Fisher scoring, so the sharpest spots decide it.
    Each residual's pull is clipped, so that a few outliers do not inflate it.
    """
    points = pairs.points
    for _ in range(_FLOOR_STEPS):
        excess = weight = 0.0
        for i in range(count):
            xx, yy = points[i, 2] + floor, points[i, 4] + floor
            misfit = min(misfit_of(pairs, i, floor), _CLIP)
            precision = 0.5 * (xx + yy) / (xx * yy - points[i, 3] ** 2)
            excess, weight = excess + precision * (misfit * count / (_UNCLIPPED * freedom) - 1.0), weight + precision**2
        change = excess / weight
        floor = max(least, _STEEPEST_FALL * floor, floor + change)
        if abs(change) < _FLOOR_SETTLED * floor or floor == least:
            break
    return floor


_MIRROR = np.array([-1.0, 1.0, 1.0])


def with_parity(rotation: Array, covariance: Array, mirrored: bool) -> tuple[Array, Array]:
    """Turn a camera's attitude and its covariance into the plate model's, or back."""
    if not mirrored:
        return rotation, covariance
    return rotation * _MIRROR, covariance * np.outer(_MIRROR, _MIRROR)
