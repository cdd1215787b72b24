"""Image files, at their full bit depth."""

import io
import os
import struct
import warnings
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from ..base.errors import InputError
from ..base.jit import Array
from ..base.limits import MOST_PIXELS, check_frame_size
from ..base.pixels import as_grey, shows_mosaic, without_mosaic
from .text import naming

_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".fits", ".fit", ".fts")
_FITS_MARKS = (b"SIMPLE", b"\x1f\x8b")
_OTHER_MARKS = (b"\x89P", b"\xff\xd8", b"BM", b"P2", b"P3", b"P5", b"P6", b"II", b"MM")
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_ORIENTATION = 256, 257, 274


class Frame(NamedTuple):
    pixels: Array
    time: datetime | None = None  # UTC at mid-exposure, where the file says
    exposure_s: float | None = None


def is_image(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").removesuffix(".fz").endswith(_SUFFIXES)


def holds_image(path: Path) -> bool:
    """By its name, or else by its first bytes."""
    if not path.is_file() or is_image(path):
        return not path.is_dir() and is_image(path)
    with naming(path), path.open("rb") as file:
        return (start := file.read(6)).startswith(_FITS_MARKS + _OTHER_MARKS) or not start


def images_in(folder: Path) -> list[Path]:
    """The folder's images, by name. Hidden files and all others are passed over."""
    with naming(folder):
        return sorted(path for path in folder.iterdir() if is_image(path) and path.is_file() and path.name[0] != ".")


def read_image(path: str | os.PathLike[str]) -> Array:
    """A PNG, TIFF, JPEG, BMP, PGM or FITS file as a 2-D array. Colour becomes luminance; no depth is lost."""
    return read_frame(Path(path)).pixels


def read_frame(path: Path) -> Frame:
    with naming(path), path.open("rb") as file:
        if file.read(6).startswith(_FITS_MARKS):
            from .fits import read_fits

            pixels, time, exposure_s = read_fits(path)
        elif path.stat().st_size > 9 * MOST_PIXELS:
            raise InputError("the file is larger than any frame within the limits")
        else:
            file.seek(0)
            pixels, time, exposure_s = decode_image_file(file.read(path.stat().st_size)), None, None
        grey = as_grey(pixels)
        return Frame(without_mosaic(grey) if pixels.ndim == 2 and shows_mosaic(grey) else grey, time, exposure_s)


def decode_image_file(data: bytes) -> Array:
    """The pixels as stored, whatever orientation the file asks for. The size is checked before decoding."""
    width, height, orientation = _header(data)
    check_frame_size(width, height)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is damaged or cut short")
    if orientation in (2, 3, 6, 7):  # OpenCV has turned a TIFF as its tag asks
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels


def _header(data: bytes) -> tuple[int, int, int]:
    """Width, height, and a TIFF's orientation."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin, TiffImagePlugin

    readers = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"\xff\xd8": JpegImagePlugin.JpegImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
        **dict.fromkeys((b"P2", b"P3", b"P5", b"P6"), PpmImagePlugin.PpmImageFile),
    }
    if data[:2] not in (*readers, b"II", b"MM"):
        raise InputError("not a PNG, TIFF, JPEG, BMP, PGM or FITS image" if data else "the file is empty")
    try:
        if data[:2] in readers:
            return (*readers[data[:2]](io.BytesIO(data)).size, 1)
        # Only the tags, since Pillow does not open every sample format that OpenCV can decode.
        tags, file = TiffImagePlugin.ImageFileDirectory_v2(data[: 16 if data[2] == 43 else 8]), io.BytesIO(data)
        file.seek(tags.next)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tags.load(file)
            return int(tags[_TIFF_WIDTH]), int(tags[_TIFF_HEIGHT]), tags.get(_TIFF_ORIENTATION, 1)
    except (OSError, SyntaxError, ValueError, LookupError, TypeError, OverflowError, struct.error):
        raise InputError("the image's header is damaged") from None
