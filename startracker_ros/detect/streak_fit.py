"""Measure one streak: its mid-exposure centre, and a covariance that is long along the path."""

import math

import numpy as np

from ..base.algebra import invert
from ..base.jit import Array, helper, maker
from ..motion.paths import KNOTS, samples
from .centroid import FLUX, SIGMA, WIDEST, XX, XY, YY, X, Y

_BRIGHT = 14.0  # from this signal-to-noise ratio, a streak also measures the width of the optics' blur


@helper
def mean_along(image: Array, points: Array, x: float, y: float) -> float:
    """The mean of `image`, interpolated, on a path placed at x, y. Beyond the frame it counts as zero."""
    total = 0.0
    for k in range(len(points)):
        u, v = x + points[k, 0], y + points[k, 1]
        if 0.0 <= u < image.shape[1] - 1 and 0.0 <= v < image.shape[0] - 1:
            i, j = int(u), int(v)
            upper = image[j, i] + (u - i) * (image[j, i + 1] - image[j, i])
            total += upper + (v - j) * (image[j + 1, i] + (u - i) * (image[j + 1, i + 1] - image[j + 1, i]) - upper)
    return total / len(points)


@maker
def _slide(
    smooth: Array, taps: Array, x: float, y: float, along: tuple[float, float], snr_per_count: float
) -> tuple[float, float]:
    """The mean and variance of the shift along the streak, each shift weighted by its likelihood.

    Only the two ends say where a streak lies along itself. When they are lost in noise the likelihood
    has several humps, and the curvature at its peak would promise too much.
    """
    reach = min(len(taps), 24) + 2
    weight, best = np.empty(2 * reach + 1), 0.0
    for i in range(len(weight)):
        snr = snr_per_count * mean_along(smooth, taps, x + (i - reach) * along[0], y + (i - reach) * along[1])
        weight[i] = 0.5 * max(snr, 0.0) ** 2
        best = max(best, weight[i])
    total = first = second = 0.0
    for i in range(len(weight)):
        share = math.exp(weight[i] - best)
        total, first, second = total + share, first + share * (i - reach), second + share * (i - reach) ** 2
    return first / total, second / total - (first / total) ** 2


@maker
def _normal_equations(flat: Array, points: Array, x: float, y: float, sigma: float, normal: Array) -> None:
    """Products of the streak's image, its derivatives by x, y and width, and the frame: `normal` is (5, 5)."""
    reach = int(3.0 * sigma + 0.8)
    left = top = 1 << 30
    right = bottom = -left
    for k in range(len(points)):
        i, j = math.floor(x + points[k, 0] + 0.5), math.floor(y + points[k, 1] + 0.5)
        left, right, top, bottom = (
            min(left, i - reach),
            max(right, i + reach),
            min(top, j - reach),
            max(bottom, j + reach),
        )
    model, bell = np.zeros((bottom - top + 1, right - left + 1, 4), np.float32), np.empty((2, 3, 2 * reach + 1))
    for k in range(len(points)):
        i, j = math.floor(x + points[k, 0] + 0.5), math.floor(y + points[k, 1] + 0.5)
        for axis in range(2):
            first = (i - x - points[k, 0] if axis == 0 else j - y - points[k, 1]) - reach
            value, ratio = math.exp(-0.5 * (first / sigma) ** 2), math.exp(-(first + 0.5) / sigma**2)
            value, shrink = value / (math.sqrt(2.0 * math.pi * len(points)) * sigma), math.exp(-1.0 / sigma**2)
            for n in range(2 * reach + 1):
                offset = (first + n) / sigma
                bell[axis, 0, n], bell[axis, 1, n] = value, value * offset / sigma
                bell[axis, 2, n] = value * (offset * offset - 1.0) / sigma
                value, ratio = value * ratio, ratio * shrink
        for n in range(2 * reach + 1):
            line = model[j - reach - top + n, i - reach - left :]
            for m in range(2 * reach + 1):
                line[m, 0] += bell[0, 0, m] * bell[1, 0, n]
                line[m, 1] += bell[0, 1, m] * bell[1, 0, n]
                line[m, 2] += bell[0, 0, m] * bell[1, 1, n]
                line[m, 3] += bell[0, 2, m] * bell[1, 0, n] + bell[0, 0, m] * bell[1, 2, n]
    normal.fill(0.0)
    for j in range(max(top, 0), min(bottom + 1, flat.shape[0])):
        for i in range(max(left, 0), min(right + 1, flat.shape[1])):
            if model[j - top, i - left, 0] > 0.0:
                for a in range(4):
                    value = model[j - top, i - left, a]
                    normal[a, 4] += value * flat[j, i]
                    for b in range(4):
                        normal[a, b] += value * model[j - top, i - left, b]


@maker
def fit_streak(flat: Array, smooth: Array, knots: Array, snr: float, pixel_noise: float, spot: Array) -> bool:
    """Refine the row `spot`, which holds a first position and the optics' blur, by least squares."""
    x, y, sigma = spot[X], spot[Y], spot[SIGMA]
    dx, dy = knots[KNOTS - 1, 0] - knots[0, 0], knots[KNOTS - 1, 1] - knots[0, 1]
    along = (math.cos(math.atan2(dy, dx)), math.sin(math.atan2(dy, dx)))
    taps = samples(knots, 1.4)
    shift, vagueness = _slide(smooth, taps, x, y, along, snr / mean_along(smooth, taps, x, y))
    x, y = x + shift * along[0], y + shift * along[1]
    held = 1e3 if vagueness > 0.4 else 0.0  # the slide is then the better judge along the streak

    points, normal, step = samples(knots, 1.0), np.empty((5, 5)), np.zeros(4)
    free = 4 if snr > _BRIGHT else 3
    for _ in range(6):
        _normal_equations(flat, points, x, y, sigma, normal)
        stiffness = held * (normal[1, 1] + normal[2, 2])
        for a in range(2):
            for b in range(2):
                normal[1 + a, 1 + b] += stiffness * along[a] * along[b]
        invert(normal, free)
        for a in range(free):
            step[a] = 0.0
            for b in range(free):
                step[a] += normal[a, b] * normal[b, 4]
        if not step[0] > 0.0:
            return False
        move = math.hypot(step[1], step[2]) / step[0]
        x, y = x + step[1] / step[0] / max(1.0, move / sigma), y + step[2] / step[0] / max(1.0, move / sigma)
        widening = max(-0.3 * sigma, min(0.5 * sigma, step[3] / step[0]))
        sigma = max(0.55, min(6.0, sigma + widening))
        if move < 0.15 and abs(widening) < 0.1 * sigma:
            scale, extra = (pixel_noise / step[0]) ** 2, 1.3 * vagueness * (held > 0.0)
            spot[X], spot[Y], spot[FLUX], spot[SIGMA], spot[WIDEST] = x, y, step[0], sigma, sigma
            spot[XX], spot[YY] = (
                scale * normal[1, 1] + extra * along[0] ** 2,
                scale * normal[2, 2] + extra * along[1] ** 2,
            )
            spot[XY] = scale * normal[1, 2] + extra * along[0] * along[1]
            return True
    return False
