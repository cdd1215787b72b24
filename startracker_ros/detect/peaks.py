"""The one pass over a frame: subtract the background, smooth, and list the peaks that stand above the noise."""

from typing import Any

import numpy as np

from ..base.jit import Array, helper, inlined, kernel, lowest_bit, maker, prefetch
from .background import SMOOTHED_NOISE, Background, level_at, mesh_rows, new_bands, noise_at, row_offset, smoothed
from .screen import BLOCK, may_rise, new_screen, set_limits, set_row

_AHEAD = 16  # rows that share the screen's limits
_TWO = np.float32(2.0)


@helper
def is_hot(peak: float, sides: float, pixel_noise: float) -> bool:
    """Whether a pixel's four neighbours, which sum to `sides`, lack the light that optics would spill on them."""
    return peak > 4.0 * pixel_noise and sides < 0.12 * peak + 2.5 * pixel_noise


@inlined
def _raised(image: Array, y: int, start: int, limits: Array, weight: np.float32, offset: float, down: Array) -> Any:
    """A bit for each pixel of a block that, smoothed, is above its limit. Fills in `down` around the block."""
    part = slice(max(0, start - 2), start + BLOCK + 2)
    a, b, c, out = image[y - 1][part], image[y][part], image[y + 1][part], down[1:][part]
    for i in range(len(b)):
        out[i] = np.float32(a[i]) + np.float32(c[i]) + _TWO * np.float32(b[i])
    out, upper, change, bits = down[start:], limits[0, start:], limits[1, start:], np.int64(0)
    for i in range(BLOCK):
        total = out[i] + out[i + 2] + _TWO * out[i + 1]
        bits |= np.int64(total > upper[i] + weight * change[i] + np.float32(offset)) << i
    return bits


@maker
def _crests(image: Array, background: Background, threshold: float) -> Array:
    """Rows of x, y of the pixels that, smoothed, are above the threshold and above those to their left and right.

    The threshold is raised to meet the raw pixels, so that no copy of the frame is ever written.
    """
    (height, width), cell, column, row = image.shape, background.cell, background.column, background.row
    crests, count = np.empty((height * width // 16, 2), np.int64), 0
    whole = -(-width // BLOCK) * BLOCK  # rows are padded to whole blocks, with a limit that nothing reaches
    limit, offsets = np.empty_like(background.level), np.full(whole, 1e30, np.float32)
    for j in range(limit.shape[0]):
        for i in range(limit.shape[1]):
            limit[j, i] = 16.0 * (background.level[j, i] + 0.9 * threshold * background.noise[j, i])
    for x in range(1, width - 1):
        offsets[x] = 4.0 * (column[x - 1] + column[x + 1]) + 8.0 * column[x]
    levels, limits, screen = new_bands(width), new_bands(whole), new_screen(image, whole)
    padded, limits_end, weight_before = np.zeros(whole + 4, np.float32), 2, np.float32(0.0)
    down = padded[1:]  # a row smoothed with those above and below it
    for y in range(min(height, 2 + _AHEAD)):
        row_offset(image, background, y, levels)
    for y in range(2, height - 2):
        if y + _AHEAD < height:
            row_offset(image, background, y + _AHEAD, levels)
        weight, ahead = mesh_rows(limit, cell, offsets, y, limits), image[min(y + _AHEAD + 1, height - 1)]
        if y == limits_end or weight < weight_before:  # every few rows, and at a new band
            limits_end, lowest = y + _AHEAD, row[y - 1 : y + _AHEAD + 1].min()
            set_limits(screen, image, limits[0], (float(weight), float(weight) + _AHEAD / cell), 16.0 * lowest)
        weight_before = weight
        set_row(screen, image, y)
        offset = 4.0 * (row[y - 1] + row[y + 1]) + 8.0 * row[y]
        for start in range(0, width, BLOCK):
            prefetch(ahead, start)  # two at a time: a whole row of requests would stall the processor
            prefetch(ahead, start + BLOCK // 2)
            bits = _raised(image, y, start, limits[0], weight, offset, padded) if may_rise(screen, start) else 0
            while bits:
                x, bits = start + lowest_bit(bits), bits & (bits - 1)
                if 2 <= x < width - 2 and count < len(crests):
                    rise = down[x] + down[x + 1] - down[x - 1] - down[x - 2] - offsets[x] + offsets[x - 1]
                    fall = down[x] + down[x - 1] - down[x + 1] - down[x + 2] - offsets[x] + offsets[x + 1]
                    crests[count, 0], crests[count, 1] = x, y
                    count += rise >= 0.0 and fall > 0.0
    return crests[:count]


@helper
def _is_summit(image: Array, background: Background, x: int, y: int, height: float) -> bool:
    """Of a crest. Ties go to the last pixel of a plateau."""
    for dx in (0, -1, 1):
        if smoothed(image, background, x + dx, y - 1) > height or smoothed(image, background, x + dx, y + 1) >= height:
            return False
    return True


@kernel
def scan(image: Array, background: Background, threshold: float) -> Array:
    """Rows of x, y and signal-to-noise ratio of the peaks. The ratio is negated for a hot pixel."""
    crests, column, row = _crests(image, background, threshold), background.column, background.row
    peaks, count = np.empty((len(crests), 3), np.float32), 0
    for k in range(len(crests)):
        x, y = crests[k, 0], crests[k, 1]
        height, noise = smoothed(image, background, x, y), noise_at(background, x, y)
        level = level_at(background.level, background.cell, x, y)
        if height - level > threshold * noise and _is_summit(image, background, x, y, height):
            sides = -4.0 * level
            for i, j in ((x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)):
                sides += image[j, i] - column[i] - row[j]
            hot = is_hot(image[y, x] - column[x] - row[y] - level, sides, noise / SMOOTHED_NOISE)
            peaks[count, 0], peaks[count, 1], peaks[count, 2] = (
                x,
                y,
                (level - height if hot else height - level) / noise,
            )
            count += 1
    return peaks[:count]
