"""Devices, video files and streams, through OpenCV."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2

from ..base.pixels import as_grey
from ..formats.config import NodeSettings
from .events import Event, Pace, Shot, Trouble

_GREY_FORMATS = {int.from_bytes(code, "little") for code in (b"Y16 ", b"GREY", b"Y1\0\x10")}
_V4L2_MANUAL_EXPOSURE, _V4L2_EXPOSURE_UNIT_S = 1, 1e-4
_TIMEOUTS = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, 3000, cv2.CAP_PROP_READ_TIMEOUT_MSEC, 3000]


def is_device(source: str) -> bool:
    return source.isdecimal() or source.startswith("/dev/")


def is_live(source: str) -> bool:
    return is_device(source) or "://" in source or " ! " in source or Path(source).is_fifo()


def open_capture(source: str) -> Any:
    """Left to itself, OpenCV would cut 16-bit grey down to 8-bit colour."""
    if is_device(source):
        return cv2.VideoCapture(int(source) if source.isdecimal() else os.path.realpath(source), cv2.CAP_V4L2)
    if " ! " in source:
        return cv2.VideoCapture(source, cv2.CAP_GSTREAMER)
    capture = cv2.VideoCapture(source, cv2.CAP_FFMPEG, _TIMEOUTS)
    if int(capture.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)) in _GREY_FORMATS:
        capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
    return capture


def _adjust(capture: Any, options: NodeSettings, exposure_s: float) -> Iterator[Trouble]:
    wishes = [
        (
            "pixel_format",
            cv2.CAP_PROP_FOURCC,
            options.pixel_format and int.from_bytes(options.pixel_format.upper().ljust(4).encode()[:4], "little"),
        ),
        ("width", cv2.CAP_PROP_FRAME_WIDTH, options.width),
        ("height", cv2.CAP_PROP_FRAME_HEIGHT, options.height),
        ("frame_rate_hz", cv2.CAP_PROP_FPS, options.frame_rate_hz),
        ("manual exposure", cv2.CAP_PROP_AUTO_EXPOSURE, exposure_s and _V4L2_MANUAL_EXPOSURE),
        ("exposure_s", cv2.CAP_PROP_EXPOSURE, exposure_s / _V4L2_EXPOSURE_UNIT_S),
    ]
    wanted = [wish for wish in wishes if wish[2]] + [("gain", cv2.CAP_PROP_GAIN, options.gain)] * (options.gain >= 0)
    for name, key, value in wanted:
        if not capture.set(key, value):
            yield Trouble(f"{name} refused", "the device keeps its own")
    if int(capture.get(cv2.CAP_PROP_FOURCC)) in _GREY_FORMATS:
        capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)


def play_live(options: NodeSettings, exposure_s: float, pace: Pace) -> Iterator[Event]:
    """Frames stamped at mid-exposure. A source that is absent or lost is tried again every second."""
    device = is_device(options.source)
    while not pace.stop.is_set():
        capture = open_capture(options.source)
        try:
            if device and capture.isOpened():
                yield from _adjust(capture, options, exposure_s)
            while not pace.stop.is_set() and capture.grab():
                arrived_ns = pace.now_ns()
                # V4L2 notes when it filled the buffer, which may be some frames before we came for it.
                waited_s = time.monotonic() - capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
                delay_s = exposure_s / 2 + (waited_s if device and 0 < waited_s < 2 else 0)
                whole, pixels = capture.retrieve()
                if whole:
                    yield Shot(max(0, arrived_ns - round(delay_s * 1e9)), options.frame_id, as_grey(pixels))
        finally:
            capture.release()
        if not pace.stop.is_set():
            yield Trouble("source lost", f"no frames from {options.source}; trying again")
            pace.stop.wait(1.0)
