"""What a source gives, and the clock that paces it."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from ..base.jit import Array
from ..optics.camera import Camera


class Shot(NamedTuple):
    stamp_ns: int
    frame_id: str
    pixels: Array
    camera: Camera | None = None  # where the source knows its own calibration
    truth: Array | None = None  # icrs_from_camera


class GyroSample(NamedTuple):
    stamp_ns: int
    frame_id: str
    rate_rad_s: Array
    variance: float


class Mount(NamedTuple):
    imu_frame: str
    camera_frame: str
    imu_from_camera: Array


class Trouble(NamedTuple):
    kind: str
    detail: str


Event = Shot | GyroSample | Mount | Trouble


class Pace:
    """Real time for a source, which can be told to stop at any moment."""

    def __init__(self, now_ns: Callable[[], int]) -> None:
        self.now_ns, self.stop = now_ns, threading.Event()
        self.restart()

    def restart(self) -> None:
        self._start = time.monotonic()

    def reach(self, seconds: float) -> bool:
        """Wait until `seconds` after the start. False means stop."""
        return not self.stop.wait(max(0.0, self._start + seconds - time.monotonic()))
