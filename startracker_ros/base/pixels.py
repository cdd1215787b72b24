"""Bring any frame to one of the three pixel types that the kernels are compiled for."""

import cv2
import numpy as np

from .errors import InputError
from .jit import Array
from .limits import check_frame_size

PIXEL_TYPES = (np.uint8, np.uint16, np.float32)


def as_grey(image: Array) -> Array:
    """A contiguous 2-D array, at full depth. Colour is blue, green, red, with any alpha last."""
    image = np.asarray(image)
    if image.dtype.kind not in "buif" or not (image.ndim == 2 or (image.ndim == 3 and 1 <= image.shape[2] <= 4)):
        raise InputError(f"an array of {image.dtype} with shape {image.shape} is not a frame")
    check_frame_size(image.shape[1], image.shape[0])
    image = image.astype(image.dtype.newbyteorder("="), copy=False)
    if image.dtype not in PIXEL_TYPES:
        with np.errstate(over="ignore"):
            image = image.astype(np.float32)
    if image.ndim == 3:
        image = _luminance(image) if image.shape[2] >= 3 else image[..., 0]
    if image.dtype.kind == "f":
        image = _tamed(image)
    return np.ascontiguousarray(image)


def _luminance(colour: Array) -> Array:
    """Blue + 2 green + red, which is how a Bayer sensor samples the sky. Grey stays exactly as it is."""
    blue, green, red = cv2.split(np.ascontiguousarray(colour))[:3]
    if np.array_equal(blue, green) and np.array_equal(green, red):
        return green
    return 0.25 * (blue.astype(np.float32) + green + green + red)


def without_mosaic(raw: Array) -> Array:
    """The same luminance from a raw Bayer frame, whichever colour comes first."""
    kernel = np.array([0.25, 0.5, 0.25], np.float32)
    return cv2.sepFilter2D(as_grey(raw), cv2.CV_32F, kernel, kernel)


def shows_mosaic(grey: Array) -> bool:
    """Whether a 2×2 pattern of colour filters stands out from the noise."""
    top = (len(grey) // 2 - 16) & ~1
    strip = grey[top : top + 32, : grey.shape[1] & ~1].astype(np.float32)
    cells = strip.reshape(16, 2, -1, 2)
    noise = float(np.abs(np.diff(cells, axis=2)).mean())
    # Rows and columns can alternate for other reasons; only colour filters make the diagonals differ.
    return (
        abs(float(np.median(cells[:, 0, :, 0] + cells[:, 1, :, 1] - cells[:, 0, :, 1] - cells[:, 1, :, 0]))) > 3 * noise
    )


def read_only(image: Array) -> Array:
    """Numba compiles apart for writable arrays, and frames from messages are not, so kernels get only these."""
    view = image.view()
    view.flags.writeable = False
    return view


def _tamed(image: Array) -> Array:
    """Without NaN or infinity, and at a scale whose squares fit single precision."""
    if not np.isfinite(image).all():
        good = np.isfinite(image)
        sample = image[::3, ::3][good[::3, ::3]]
        image = np.where(good, image, np.median(sample) if len(sample) else 0).astype(np.float32)
    largest = max(float(image.max()), -float(image.min()))
    return image if largest == 0 or 1e-6 < largest < 1e12 else (image / np.float64(largest)).astype(np.float32)
