"""A flight that repeats every 24 s: a slow drift, a slew at up to 15°/s, and a blackout.

A faulty rig also sways before and after the slew, which alone would not reveal all of its gyro's matrix.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ..base.algebra import ARCSEC, matrix_of, normalised, turn, turn_between
from ..base.jit import Array
from ..base.limits import check_frame_size
from ..formats.camera_file import read_camera
from ..motion.paths import INSTANTS, KNOTS
from ..optics.camera import Camera, Focal
from ..records import Course
from ..settings import Settings
from ..sky.epoch import Epoch
from .faults import IDEAL, Faults
from .gyro import GyroModel
from .star_camera import Sensor, StarCamera

PERIOD_S = 24.0
SLEW_S, BLACKOUT_S = (5.0, 11.0), (15.0, 20.0)
CAMERA_FRAME, IMU_FRAME = "camera_optical", "imu"
_DRIFT_RAD_S, _SLEW_RAD_S = math.radians(0.08), math.radians(15.0)
_SWAYS_S = ((1.0, 5.0), (11.0, 15.0))
_SWAY_RAD_S, _SWAY_CYCLES = math.radians(10.0), np.array([1.0, 2.0, 3.0])  # unlike, so that the axes can be told apart
_VIBRATION_HZ, _VIBRATION_TONES = (20.0, 60.0), 4
_COURSE_STEP_S = 1e-3  # follows the fastest vibration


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


class Reading(NamedTuple):
    """A gyro sample. Times count from the flight's start."""

    time_s: float
    stamp_s: float
    arrival_s: float
    rate_rad_s: Array


class Exposure(NamedTuple):
    """A frame that is yet to be drawn. Its true time is the middle of its middle row's exposure."""

    time_s: float
    stamp_s: float
    arrival_s: float


class Flight:
    """`imu_from_camera` is the mounting as declared. The true values are named as in `RigEstimate`."""

    def __init__(
        self,
        camera: Camera | None = None,
        sensor: Sensor | None = None,
        seed: int = 0,
        gyro_hz: float = 100.0,
        faults: Faults = IDEAL,
    ) -> None:
        rng = np.random.default_rng(seed)
        self.star_camera, self.faults = StarCamera(camera or flight_camera(), sensor, seed), faults
        self._start, self._axes = matrix_of(rng.standard_normal(4)), normalised(rng.standard_normal((3, 3)))
        self.gyro, self.imu_from_camera = GyroModel(rng, gyro_hz, faults), matrix_of(rng.standard_normal(4))
        self.sways = faults != IDEAL
        self._fault_rng = rng.spawn(1)[0]
        self._mounting_error = math.radians(faults.mounting_error_deg) * normalised(self._fault_rng.standard_normal(3))
        self._tones_hz = self._fault_rng.uniform(*_VIBRATION_HZ, (_VIBRATION_TONES, 3))
        self._tone_phases = self._fault_rng.uniform(0, math.tau, (_VIBRATION_TONES, 3))
        self._frozen: Array | None = None

    @property
    def true_imu_from_camera(self) -> Array:
        mounting = self.imu_from_camera.copy()
        turn(mounting, tuple(self._mounting_error))
        return mounting

    @property
    def gyro_matrix(self) -> Array:
        """The rate about the camera's axes is this times a reading, less `gyro_bias_rad_s`. Zeros for a dead gyro."""
        return np.linalg.pinv(self.gyro.wiring @ self.gyro.response @ self.true_imu_from_camera)

    @property
    def gyro_bias_rad_s(self) -> Array:
        """About the camera's axes, at the latest sample."""
        return self.gyro_matrix @ self.gyro.wiring @ self.gyro.bias

    @property
    def time_offset_s(self) -> float:
        """From a frame's stamp to that of the gyro sample which shows the same motion."""
        return self.gyro.delay_s - self.faults.camera_late_s

    @property
    def readout_s(self) -> float:
        return self.faults.readout_s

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
        for start_s, end_s in _SWAYS_S:
            if self.sways and start_s < phase < end_s:
                turn(rotation, tuple(_sway(phase - start_s, end_s - start_s)))
        if self.faults.vibration_arcsec:
            amplitude_rad = self.faults.vibration_arcsec * ARCSEC * math.sqrt(2 / _VIBRATION_TONES)
            tones = np.sin(math.tau * self._tones_hz * time_s + self._tone_phases)
            turn(rotation, tuple(amplitude_rad * tones.sum(0)))
        return rotation

    def rate(self, time_s: float) -> Array:
        """The true rate about the camera's axes."""
        return np.array(turn_between(self.attitude(time_s - 5e-5), self.attitude(time_s + 5e-5))) / 1e-4

    def phase(self, time_s: float) -> str:
        phases = {"slew": SLEW_S, "blackout": BLACKOUT_S}
        return next((name for name, (start, end) in phases.items() if start <= time_s % PERIOD_S < end), "drift")

    def frame(self, time_s: float, epoch: Epoch | None = None) -> Array:
        """The frame whose middle row's exposure is centred on `time_s`."""
        if not 0 < self.faults.freeze_at_s <= time_s:
            return self._drawn(time_s, epoch)
        if self._frozen is None:
            self._frozen = self._drawn(self.faults.freeze_at_s, epoch)
        return self._frozen.copy()

    def _drawn(self, time_s: float, epoch: Epoch | None) -> Array:
        middle, sensor = self.attitude(time_s), self.star_camera.sensor
        offsets_s = INSTANTS * sensor.exposure_s
        if self.readout_s:
            span_s = sensor.exposure_s + abs(self.readout_s)
            offsets_s = np.linspace(-0.5, 0.5, KNOTS + round(abs(self.readout_s) / _COURSE_STEP_S)) * span_s
        turns = np.array([turn_between(middle, self.attitude(time_s + offset_s)) for offset_s in offsets_s])
        motion = Course(offsets_s, turns, self.readout_s) if self.readout_s else turns
        return self.star_camera.expose(middle, motion, epoch, 2 * sensor.full_well * (self.phase(time_s) == "blackout"))

    def arrivals(self, frame_hz: float, duration_s: float = math.inf) -> Iterator[Reading | Exposure]:
        """What the computer gets, in the order in which it does. Nothing is drawn."""
        faults, mounting, now_s = self.faults, self.true_imu_from_camera, 0.0
        on_the_way: deque[Reading] = deque()
        for time_s, is_frame in self.schedule(frame_hz, duration_s):
            if is_frame:
                stamp_s = time_s + faults.camera_late_s + faults.camera_jitter_s * self._fault_rng.standard_normal()
                if self._fault_rng.random() >= faults.dropped_frames:
                    yield Exposure(time_s, stamp_s, now_s)
                continue
            now_s, rate = time_s, self.gyro.measure(mounting @ self.rate(time_s))
            on_the_way.append(Reading(time_s, self.gyro.stamp_s(time_s), self.gyro.arrival_s(time_s), rate))
            while on_the_way and on_the_way[0].arrival_s <= now_s:
                yield on_the_way.popleft()

    def schedule(self, frame_hz: float, duration_s: float = math.inf) -> Iterator[tuple[float, bool]]:
        """True times of gyro samples (False) and of frames (True), in the order of their arrival."""
        frames = 1
        late_s = max(0.0, self.faults.camera_late_s)
        for tick in count():
            if (time_s := tick / self.gyro.rate_hz) >= duration_s:
                return
            yield time_s, False
            lag_s = (self.star_camera.sensor.exposure_s + abs(self.readout_s)) / 2 + late_s  # the exposure may change
            while (frames - 0.5) / frame_hz + lag_s <= time_s:
                yield (frames - 0.5) / frame_hz, True
                frames += 1


def _sway(time_s: float, length_s: float) -> Array:
    """A rotation vector that leaves zero and returns to it smoothly."""
    envelope, pulsation = math.sin(math.pi * time_s / length_s) ** 2, math.tau * _SWAY_CYCLES / length_s
    return envelope * _SWAY_RAD_S / pulsation * np.sin(pulsation * time_s)


def configured_flight(
    settings: Settings, width: int, height: int, seed: int, gyro_hz: float, faults: Faults = IDEAL
) -> Flight:
    """The flight with whatever the user set of its camera; zeros leave the defaults."""
    if settings.camera_file:
        camera = read_camera(settings.camera_file)
    else:
        check_frame_size(width or 1024, height or 768)
        camera = flight_camera(width or 1024, height or 768, settings.fov_deg or 20.0)
    flight = Flight(camera, Sensor.behind(camera, settings.exposure_s or Sensor.exposure_s), seed, gyro_hz, faults)
    if any(settings.imu_from_camera):
        flight.imu_from_camera = matrix_of(settings.imu_from_camera)
    return flight
