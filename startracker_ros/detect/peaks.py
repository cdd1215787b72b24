"""The one pass over a frame: subtract the background, smooth, and list the peaks that stand above the noise."""

import numpy as np

from ..jit import Array, helper, kernel, maker, prefetch
from .background import SMOOTHED_NOISE, Background, level_at, mesh_rows, new_bands, noise_at, row_offset, smoothed


@helper
def is_hot(peak: float, sides: float, pixel_noise: float) -> bool:
    """Whether a pixel's four neighbours, which sum to `sides`, lack the light that optics would spill on them."""
    return peak > 4.0 * pixel_noise and sides < 0.12 * peak + 2.5 * pixel_noise


@maker
def _crests(image: Array, background: Background, threshold: float) -> Array:
    """Rows of x, y of the pixels that, smoothed, are above the threshold and above those to their left and right.

    The threshold is raised to meet the raw pixels, so that no copy of the frame is ever written.
    """
    (height, width), cell, column, row = image.shape, background.cell, background.column, background.row
    crests, count = np.empty((height * width // 16, 2), np.int64), 0
    limit, offsets = np.empty_like(background.level), np.zeros(width, np.float32)
    for j in range(limit.shape[0]):
        for i in range(limit.shape[1]):
            limit[j, i] = 16.0 * (background.level[j, i] + 0.9 * threshold * background.noise[j, i])
    for x in range(1, width - 1):
        offsets[x] = 4.0 * (column[x - 1] + column[x + 1]) + 8.0 * column[x]
    levels, limits, padded = new_bands(width), new_bands(width), np.zeros(width + 16, np.float32)
    left, down, right = padded[7:], padded[8:], padded[9:]  # padded, so that the loops end on whole vectors
    words = np.zeros(((width + 31) // 32, 4), np.uint64)
    raised = words.reshape(words.size).view(np.uint8)
    for y in range(3):
        row_offset(image, background, y, levels)
    for y in range(2, height - 2):
        a, b, c = image[y - 1], image[y], image[y + 1]
        ahead = image[min(y + 4, height - 1)]  # the processor's own prefetching stops at each page's end
        for x in range(0, width, 64 // image.itemsize):
            prefetch(ahead, x)
        for x in range(width):
            down[x] = np.float32(a[x]) + np.float32(c[x]) + np.float32(2.0) * np.float32(b[x])
        row_offset(image, background, y + 1, levels)
        weight, offset = (
            mesh_rows(limit, cell, offsets, y, limits),
            np.float32(4.0 * (row[y - 1] + row[y + 1]) + 8.0 * row[y]),
        )
        upper, change = limits[0][0], limits[0][1]
        for x in range(width):
            raised[x] = left[x] + right[x] + np.float32(2.0) * down[x] > upper[x] + weight * change[x] + offset
        for block in range(len(words)):
            if words[block, 0] | words[block, 1] | words[block, 2] | words[block, 3]:
                for x in range(max(2, 32 * block), min(width - 2, 32 * block + 32)):
                    if raised[x] and count < len(crests):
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
