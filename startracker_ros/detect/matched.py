"""Find streaks with a matched filter along their known paths."""

import math

import cv2
import numpy as np

from ..base.jit import Array, helper, kernel, maker
from ..motion.paths import Paths, path_near, samples
from .background import SMOOTHED_NOISE, Background, noise_at
from .centroid import COLUMNS, NOISE, SIGMA, SNR, X, Y
from .peaks import is_hot
from .streak_fit import fit_streak, mean_along

_TAP_SPACING_PX = 1.4
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)
_CORRELATION = np.array([1.0, 4 / 6, 1 / 6])  # of white noise after that filter, at 0, 1 and 2 pixels


@kernel
def erase_hot_pixels(flat: Array, background: Background) -> None:
    """Replace lone bright pixels, which the filter would draw out into streaks, by their neighbours' mean."""
    cell = background.cell
    for y in range(1, len(flat) - 1):
        row = flat[y]
        for start in range(0, len(row), cell):
            noise, part, raised = noise_at(background, start, y) / SMOOTHED_NOISE, row[start : start + cell], 0
            limit = np.float32(4.0 * noise)
            for i in range(len(part)):
                raised += part[i] > limit
            for x in range(max(start, 1), min(start + cell, len(row) - 1) if raised else 0):
                sides = row[x - 1] + row[x + 1] + flat[y - 1, x] + flat[y + 1, x]
                if is_hot(row[x], 0.4 * sides, noise):  # a streak's own ridge gives at least twice the peak
                    row[x] = 0.25 * sides


@helper
def add_shifted(image: Array, taps: Array, weights: Array, left: int, top: int, out: Array) -> None:
    """out[j, i] = Σ weights[k] · image[top + j + taps[k, 1], left + i + taps[k, 0]], over a multiple of 4 taps."""
    for j in range(len(out)):
        line = out[j]
        for i in range(len(line)):
            line[i] = 0.0
        for k in range(0, len(taps), 4):
            a, b = (
                image[top + j + taps[k, 1], left + taps[k, 0] :],
                image[top + j + taps[k + 1, 1], left + taps[k + 1, 0] :],
            )
            c, d = (
                image[top + j + taps[k + 2, 1], left + taps[k + 2, 0] :],
                image[top + j + taps[k + 3, 1], left + taps[k + 3, 0] :],
            )
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for i in range(len(line)):
                line[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@maker
def _taps(knots: Array) -> tuple[Array, Array, float]:
    """Whole-pixel taps along a path, their weights, and the share of the smoothed noise that they pass."""
    points = samples(knots, _TAP_SPACING_PX)
    padded, power = (len(points) + 3) // 4 * 4, 0.0
    taps, weights = np.zeros((padded, 2), np.int64), np.zeros(padded, np.float32)
    for k in range(len(points)):
        taps[k, 0], taps[k, 1] = math.floor(points[k, 0] + 0.5), math.floor(points[k, 1] + 0.5)
        weights[k] = 1.0 / len(points)
        for other in range(max(0, k - 8), k + 1):
            dx, dy = abs(taps[k, 0] - taps[other, 0]), abs(taps[k, 1] - taps[other, 1])
            if dx < 3 and dy < 3:
                power += (1 + (other < k)) * _CORRELATION[dx] * _CORRELATION[dy]
    return taps, weights, math.sqrt(power) / len(points)


@kernel
def _scan(smooth: Array, background: Background, paths: Paths, threshold: float) -> tuple[Array, Array]:
    """Rows of x, y, signal-to-noise ratio and noise of the filter's peaks; and each tile's measured scatter."""
    (height, width), tile, (rows, columns) = smooth.shape, paths.tile, paths.knots.shape[:2]
    peaks, count = np.empty((height * width // 64, 4)), 0
    scatter, buffer = np.full(rows * columns, np.nan), np.empty(tile * tile, np.float32)
    for index in range(rows * columns):
        taps, weights, passed = _taps(paths.knots[index // columns, index % columns])
        left, top = index % columns * tile, index // columns * tile
        right, bottom = min(left + tile, width), min(top + tile, height)
        for k in range(len(taps)):  # only streaks that lie wholly inside the frame
            left, right = max(left, 1 - taps[k, 0]), min(right, width - 1 - taps[k, 0])
            top, bottom = max(top, 1 - taps[k, 1]), min(bottom, height - 1 - taps[k, 1])
        if right - left < 3 or bottom - top < 3:
            continue
        response = buffer[: (bottom - top) * (right - left)].reshape((bottom - top, right - left))
        add_shifted(smooth, taps, weights, left, top, response)

        # The filter is so quiet that the background model's own errors show, so measure it afresh.
        noise = passed * noise_at(background, (left + right) // 2, (top + bottom) // 2)
        total = squares = used = 0.0
        for j in range(0, bottom - top, 3):
            for i in range(0, right - left, 3):
                value = max(-3.0, min(3.0, response[j, i] / noise))
                total, squares, used = total + value, squares + value * value, used + 1.0
        level = noise * total / (used + 8.0 / passed**2)  # shrunk, since few of the samples are independent
        scatter[index], limit = math.sqrt(squares / used - (total / used) ** 2), np.float32(level + threshold * noise)
        for j in range(bottom - top):
            line, raised = response[j], 0
            for i in range(len(line)):
                raised += line[i] > limit
            for i in range(len(line) if raised else 0):
                if line[i] > limit and count < len(peaks) and _is_summit(response, i, j):
                    peaks[count, 0], peaks[count, 1] = left + i, top + j
                    peaks[count, 2], peaks[count, 3] = (line[i] - level) / noise, noise
                    count += 1
    return peaks[:count], scatter


@helper
def _is_summit(response: Array, x: int, y: int) -> bool:
    for j in range(max(0, y - 1), min(y + 2, response.shape[0])):
        for i in range(max(0, x - 1), min(x + 2, response.shape[1])):
            if response[j, i] > response[y, x]:
                return False
    return True


@helper
def _is_even(smooth: Array, points: Array, x: float, y: float, mean: float, noise: float) -> bool:
    """Whether the light lies all along the path and not beside it, unlike a point's, an edge's or a glow's."""
    third = max(1, len(points) // 3)
    if (
        min(mean_along(smooth, points[:third], x, y), mean_along(smooth, points[-third:], x, y))
        < 0.55 * mean - 3.5 * noise
    ):
        return False
    angle = math.atan2(points[-1, 1] - points[0, 1], points[-1, 0] - points[0, 0])
    dx, dy = -9.0 * math.sin(angle), 9.0 * math.cos(angle)
    return (
        mean_along(smooth, points, x + dx, y + dy) + mean_along(smooth, points, x - dx, y - dy)
        < 0.6 * mean + 2.0 * noise
    )


@helper
def _erase(image: Array, points: Array, x: float, y: float, radius: float) -> None:
    reach = int(radius + 0.5)
    for k in range(len(points)):
        i, j = int(x + points[k, 0] + 0.5), int(y + points[k, 1] + 0.5)
        for v in range(max(0, j - reach), min(j + reach + 1, image.shape[0])):
            for u in range(max(0, i - reach), min(i + reach + 1, image.shape[1])):
                if (u - i) ** 2 + (v - j) ** 2 <= radius**2:
                    image[v, u] = 0.0


@kernel
def _measure(
    flat: Array, smooth: Array, background: Background, paths: Paths, peaks: Array, threshold: float, most: int
) -> Array:
    """Fit the peaks, strongest first. Each fitted streak is erased, which silences its other peaks."""
    table, count, sigma, failures = np.empty((most, COLUMNS)), 0, 0.9, 0
    for peak in peaks:
        x, y, noise, knots = peak[0], peak[1], peak[3], path_near(paths, peak[0], peak[1])
        points = samples(knots, _TAP_SPACING_PX)
        mean = mean_along(smooth, points, x, y)
        snr = min(peak[2], 1.1 * mean / noise)
        if snr < max(threshold, 0.6 * peak[2]) or not _is_even(smooth, points, x, y, mean, noise):
            continue
        spot = table[count]
        spot[X], spot[Y], spot[SIGMA], spot[SNR] = x, y, sigma, snr
        spot[NOISE] = noise_at(background, int(x), int(y))
        if fit_streak(flat, smooth, knots, snr, spot[NOISE] / SMOOTHED_NOISE, spot):
            sigma, count = spot[SIGMA], count + 1
        else:
            failures += 1
        radius = 0.7 + math.sqrt((sigma**2 + 0.5) * 2.0 * math.log(snr))
        _erase(flat, points, spot[X], spot[Y], radius)
        _erase(smooth, points, spot[X], spot[Y], radius)
        if count == most or failures > most:
            break
    return table[:count]


def find_streaks(flat: Array, background: Background, paths: Paths, threshold: float, most: int) -> Array:
    """A table of spots (see `centroid`) from a frame without its background, which is used up."""
    erase_hot_pixels(flat, background)
    smooth = cv2.sepFilter2D(flat, -1, _BINOMIAL, _BINOMIAL)
    threshold *= 0.9  # a streak's neighbours are so alike that a frame holds far fewer independent tries
    peaks, scatter = _scan(smooth, background, paths, threshold)
    scatter = np.sort(scatter[np.isfinite(scatter)])
    excess = max(1.0, float(scatter[len(scatter) // 2])) if len(scatter) else 1.0
    peaks = peaks.take((-peaks[:, 2]).argsort()[: 200 * most], 0) * [1, 1, 1 / excess, excess]
    return _measure(flat, smooth, background, paths, peaks, threshold, most)
