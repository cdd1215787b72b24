"""The one pass over a frame: subtract the background, smooth, and list the peaks that stand above the noise."""

import numpy as np

from ..jit import Array, helper, inlined, kernel, lowest_bit, maker, prefetch
from .background import SMOOTHED_NOISE, Background, level_at, mesh_rows, new_bands, noise_at, row_offset, smoothed

_BLOCK = 64  # pixels that are tested together, and the bytes of a cache line
_TWO = np.float32(2.0)


@helper
def is_hot(peak: float, sides: float, pixel_noise: float) -> bool:
    """Whether a pixel's four neighbours, which sum to `sides`, lack the light that optics would spill on them."""
    return peak > 4.0 * pixel_noise and sides < 0.12 * peak + 2.5 * pixel_noise


@inlined
def _is_raised(block: tuple[Array, Array, Array], weight: np.float32, offset: np.float32, i: int) -> bool:
    """A block is a row smoothed with its neighbours, from one pixel early; its limit; and that limit's change."""
    down, upper, change = block
    return down[i] + down[i + 2] + _TWO * down[i + 1] > upper[i] + weight * change[i] + offset


@maker
def _crests(image: Array, background: Background, threshold: float) -> Array:
    """Rows of x, y of the pixels that, smoothed, are above the threshold and above those to their left and right.

    The threshold is raised to meet the raw pixels, so that no copy of the frame is ever written.
    """
    (height, width), cell, column, row = image.shape, background.cell, background.column, background.row
    crests, count = np.empty((height * width // 16, 2), np.int64), 0
    whole = -(-width // _BLOCK) * _BLOCK  # rows are padded to whole blocks, with a limit that nothing reaches
    limit, offsets = np.empty_like(background.level), np.full(whole, 1e30, np.float32)
    for j in range(limit.shape[0]):
        for i in range(limit.shape[1]):
            limit[j, i] = 16.0 * (background.level[j, i] + 0.9 * threshold * background.noise[j, i])
    for x in range(1, width - 1):
        offsets[x] = 4.0 * (column[x - 1] + column[x + 1]) + 8.0 * column[x]
    levels, limits, padded = new_bands(width), new_bands(whole), np.zeros(whole + 16, np.float32)
    down, upper, change = padded[8:], limits[0][0], limits[0][1]
    for y in range(3):
        row_offset(image, background, y, levels)
    for y in range(2, height - 2):
        a, b, c, ahead = image[y - 1], image[y], image[y + 1], image[y + 2]
        for x in range(width):
            down[x] = np.float32(a[x]) + np.float32(c[x]) + _TWO * np.float32(b[x])
        row_offset(image, background, y + 1, levels)
        weight = mesh_rows(limit, cell, offsets, y, limits)
        offset = np.float32(4.0 * (row[y - 1] + row[y + 1]) + 8.0 * row[y])
        for start in range(0, width, _BLOCK):
            for line in range(image.itemsize):  # a few at a time: a whole row of requests would stall the processor
                prefetch(ahead, start + line * (_BLOCK // image.itemsize))
            block, raised = (padded[start + 7 :], upper[start:], change[start:]), False
            for i in range(_BLOCK):
                raised |= _is_raised(block, weight, offset, i)
            if not raised:
                continue
            bits = np.int64(0)
            for i in range(_BLOCK):
                bits |= np.int64(_is_raised(block, weight, offset, i)) << i
            while bits:
                x, bits = start + lowest_bit(bits), bits & (bits - 1)
                if 2 <= x < width - 2 and count < len(crests):
                    rise = down[x] + down[x + 1] - down[x - 1] - down[x - 2] - offsets[x] + offsets[x - 1]
                    fall = down[x] + down[x - 1] - down[x + 1] - down[x + 2] - offsets[x] + offsets[x + 1]
                    crests[count, 0], crests[count, 1] = x, y
                    count += rise >= 0.0 and fall > 0.0
    row_offset(image, background, height - 1, levels)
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
