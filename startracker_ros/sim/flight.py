"""A flight that repeats every 24 s: a slow drift, a slew at up to 15°/s, and a blackout."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..base.algebra import matrix_of, normalised, turn, turn_between
from ..base.jit import Array
from ..base.limits import check_frame_size
from ..formats.camera_file import read_camera
from ..motion.paths import INSTANTS
from ..optics.camera import Camera, Focal
from ..settings import Settings
from ..sky.epoch import Epoch
from .star_camera import Sensor, StarCamera

PERIOD_S = 24.0
SLEW_S, BLACKOUT_S = (5.0, 11.0), (15.0, 20.0)
CAMERA_FRAME, IMU_FRAME = "camera_optical", "imu"
_DRIFT_RAD_S, _SLEW_RAD_S = math.radians(0.08), math.radians(15.0)


def flight_camera(width: int = 1024, height: int = 768, fov_deg: float = 20.0) -> Camera:
    pinhole = Camera.from_fov(width, height, fov_deg)
    return Camera(
        width,
        height,
        pinhole.fx,
        pinhole.fy,
        pinhole.cx,
        pinhole.cy,
        "plumb_bob",
        (-0.05, 0, 0, 0, 0),
        Focal.CALIBRATED,
    )


@dataclass
class GyroModel:
    """White noise and a wandering bias. The defaults are a tactical-grade unit."""

    rng: np.random.Generator
    rate_hz: float = 100.0
    angle_walk: float = 1.5e-5  # rad/√s
    bias_walk: float = 1e-7  # rad/s/√s

    def __post_init__(self) -> None:
        self.bias = 2e-4 * self.rng.standard_normal(3)

    @property
    def variance(self) -> float:
        return self.angle_walk**2 * self.rate_hz

    def measure(self, rate_rad_s: Array) -> Array:
        self.bias = self.bias + self.bias_walk / math.sqrt(self.rate_hz) * self.rng.standard_normal(3)
        return rate_rad_s + self.bias + math.sqrt(self.variance) * self.rng.standard_normal(3)


class Flight:
    def __init__(
        self, camera: Camera | None = None, sensor: Sensor | None = None, seed: int = 0, gyro_hz: float = 100.0
    ) -> None:
        rng = np.random.default_rng(seed)
        self.star_camera = StarCamera(camera or flight_camera(), sensor, seed)
        self._start, self._axes = matrix_of(rng.standard_normal(4)), normalised(rng.standard_normal((3, 3)))
        self.gyro, self.imu_from_camera = GyroModel(rng, gyro_hz), matrix_of(rng.standard_normal(4))

    def attitude(self, time_s: float) -> Array:
        """The true icrs_from_camera. The slew turns about two axes at once, so that its own axis wanders."""
        laps, phase = divmod(time_s, PERIOD_S)
        length = SLEW_S[1] - SLEW_S[0]
        progress = laps + min(max((phase - SLEW_S[0]) / length, 0.0), 1.0)
        rotation = self._start.copy()
        for axis, angle in zip(
            self._axes,
            (
                _DRIFT_RAD_S * time_s,
                0.5 * _SLEW_RAD_S * length * (progress - math.sin(2 * math.pi * progress) / (2 * math.pi)),
                0.08 * math.sin(math.pi * progress) ** 4,
            ),
            strict=True,
        ):
            turn(rotation, tuple(angle * axis))
        return rotation

    def rate(self, time_s: float) -> Array:
        """The true rate about the camera's axes."""
        return np.array(turn_between(self.attitude(time_s - 5e-5), self.attitude(time_s + 5e-5))) / 1e-4

    def phase(self, time_s: float) -> str:
        phases = {"slew": SLEW_S, "blackout": BLACKOUT_S}
        return next((name for name, (start, end) in phases.items() if start <= time_s % PERIOD_S < end), "drift")

    def frame(self, time_s: float, epoch: Epoch | None = None) -> Array:
        """The frame whose exposure is centred on `time_s`."""
        middle, sensor = self.attitude(time_s), self.star_camera.sensor
        turns = np.array([turn_between(middle, self.attitude(time_s + t)) for t in INSTANTS * sensor.exposure_s])
        return self.star_camera.expose(middle, turns, epoch, 2 * sensor.full_well * (self.phase(time_s) == "blackout"))

    def schedule(self, frame_hz: float, duration_s: float = math.inf) -> Iterator[tuple[float, bool]]:
        """Times of gyro samples (False) and of frames (True), each frame after the samples of its exposure."""
        frames, lag_s = 1, self.star_camera.sensor.exposure_s / 2
        for tick in count():
            if (time_s := tick / self.gyro.rate_hz) >= duration_s:
                return
            yield time_s, False
            while (frames - 0.5) / frame_hz + lag_s <= time_s:
                yield (frames - 0.5) / frame_hz, True
                frames += 1


def configured_flight(settings: Settings, width: int, height: int, seed: int, gyro_hz: float) -> Flight:
    """The flight with whatever the user set of its camera; zeros leave the defaults."""
    if settings.camera_file:
        camera = read_camera(settings.camera_file)
    else:
        check_frame_size(width or 1024, height or 768)
        camera = flight_camera(width or 1024, height or 768, settings.fov_deg or 20.0)
    flight = Flight(camera, Sensor(exposure_s=settings.exposure_s or Sensor.exposure_s), seed, gyro_hz)
    if any(settings.imu_from_camera):
        flight.imu_from_camera = matrix_of(settings.imu_from_camera)
    return flight
