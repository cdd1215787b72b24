"""Colour to grey in one pass, with no depth lost: blue + 2 green + red, which is how a Bayer sensor samples the sky."""

from typing import NamedTuple

import cv2
import numpy as np

from .jit import Array, inlined, kernel

_BINOMIAL = np.array([1, 2, 1], np.float32)


class Grey(NamedTuple):
    """A frame that the kernels can take. A sum of 8-bit samples stays whole, and so has several levels to a count."""

    pixels: Array
    levels: int = 1

    def in_counts(self) -> Array:
        """At the scale of the camera's own samples."""
        return self.pixels if self.levels == 1 else np.multiply(self.pixels, np.float32(1 / self.levels))


@inlined
def _sum_at(samples: Array, first: np.uint64) -> int:
    return samples[first] + 2 * samples[first + np.uint64(1)] + samples[first + np.uint64(2)]


@kernel
def _sum_colours(samples: Array, sums: Array) -> None:
    """Each layout has a loop of its own, since only a constant stride is vectorised."""
    if len(samples) == 3 * len(sums):
        for i in range(np.uint64(len(sums))):
            sums[i] = np.int32(_sum_at(samples, np.uint64(3) * i))
    else:
        for i in range(np.uint64(len(sums))):
            sums[i] = np.int32(_sum_at(samples, np.uint64(4) * i))


def of_colour(colour: Array) -> Grey:
    """From three or four channels of uint8, uint16 or float32. Red and blue may swap, and any alpha is last."""
    if colour.dtype.kind == "f":
        return Grey(0.25 * (colour[..., 0] + colour[..., 1] + colour[..., 1] + colour[..., 2]))
    if colour.shape[2] == 3 and colour.strides[2] < 0:  # a view that swaps red and blue would have to be copied
        colour = colour[..., ::-1]
    samples = np.require(colour, requirements=["C", "A"]).reshape(-1)
    samples.flags.writeable = False  # Numba compiles apart for arrays that are
    sums = np.empty(colour.shape[:2], np.uint16 if colour.itemsize == 1 else np.float32)
    _sum_colours(samples, sums.reshape(-1))
    return Grey(sums, 4)


def of_mosaic(raw: Array) -> Grey:
    """From a raw Bayer frame, whichever colour comes first."""
    if raw.dtype == np.uint8:
        return Grey(cv2.sepFilter2D(raw, cv2.CV_16S, _BINOMIAL, _BINOMIAL).view(np.uint16), 16)
    return Grey(cv2.sepFilter2D(raw, cv2.CV_32F, _BINOMIAL / 4, _BINOMIAL / 4))


def is_grey(colour: Array) -> bool:
    """Whether the three channels are the same. A few rows tell that of most frames."""
    return all(
        np.array_equal(part[..., 0], part[..., 1]) and np.array_equal(part[..., 1], part[..., 2])
        for part in (colour[:: len(colour) // 4], colour)
    )
