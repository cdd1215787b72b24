"""The one pass over a frame: subtract the background, smooth, and list the peaks that stand above the noise."""

import numpy as np

from ..jit import Array, helper, kernel
from .background import SMOOTHED_NOISE, Background, flatten_row, new_bands, noise_at


@helper
def is_hot(peak: float, sides: float, pixel_noise: float) -> bool:
    """Whether a pixel's four neighbours, which sum to `sides`, lack the light that optics would spill on them."""
    return peak > 4.0 * pixel_noise and sides < 0.12 * peak + 2.5 * pixel_noise


@helper
def _is_summit(above: Array, here: Array, below: Array, x: int) -> bool:
    """Ties go to the last pixel of a plateau."""
    earlier = max(above[x - 1], above[x], above[x + 1], here[x - 1])
    return here[x] >= earlier and here[x] > max(here[x + 1], below[x - 1], below[x], below[x + 1])


@kernel
def scan(image: Array, background: Background, threshold: float) -> Array:
    """Rows of x, y and signal-to-noise ratio of the peaks. The ratio is negated for a hot pixel."""
    (height, width), cell = image.shape, background.cell
    peaks, count = np.empty((height * width // 32, 3), np.float32), 0
    # Only the last few rows are kept, so that everything stays in the processor's cache.
    flat, across = np.zeros((4, width), np.float32), np.zeros((4, width), np.float32)
    smooth, limit = np.zeros((4, width), np.float32), np.empty(width, np.float32)
    flags, bands = np.zeros((2, (width + 63) // 64 * 8), np.uint64), new_bands(width)
    flag_bytes = flags.view(np.uint8)
    for y in range(height):
        if y % cell == 0:
            for i in range(background.noise.shape[1]):
                limit[i * cell : (i + 1) * cell].fill(16.0 * threshold * noise_at(background, i * cell, y))
        row, new = flat[y & 3], across[y & 3, 1:]
        offset = np.float32(4.0 * flatten_row(image, background, y, bands, row))
        for x in range(width - 2):
            new[x] = row[x] + row[x + 1] + row[x + 1] + row[x + 2] - offset
        a, b, c, out, raised = across[(y - 2) & 3], across[(y - 1) & 3], across[y & 3], smooth[(y - 1) & 3], flag_bytes[y & 1]
        for x in range(width):
            value = a[x] + b[x] + b[x] + c[x]
            out[x], raised[x] = value, value > limit[x]
        if y < 4:
            continue

        # Row y - 2 now has both its neighbours.
        words, raised, here = flags[(y - 1) & 1], flag_bytes[(y - 1) & 1], smooth[(y - 2) & 3]
        for block in range(0, len(words), 4):
            if words[block] | words[block + 1] | words[block + 2] | words[block + 3]:
                for x in range(max(2, 8 * block), min(width - 2, 8 * block + 32)):
                    if raised[x] and count < len(peaks) and _is_summit(smooth[(y - 3) & 3], here, out, x):
                        middle, offsets, noise = flat[(y - 2) & 3], background.row, noise_at(background, x, y - 2)
                        sides = middle[x - 1] + middle[x + 1] + flat[(y - 3) & 3, x] + flat[(y - 1) & 3, x]
                        sides -= 2.0 * offsets[y - 2] + offsets[y - 3] + offsets[y - 1]
                        hot = is_hot(middle[x] - offsets[y - 2], sides, noise / SMOOTHED_NOISE)
                        peaks[count, 0], peaks[count, 1] = x, y - 2
                        peaks[count, 2] = here[x] / noise * (-0.0625 if hot else 0.0625)
                        count += 1
    return peaks[:count]
