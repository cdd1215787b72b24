"""What carries a simulated rig: the built-in tour, or a steady turn. `truth.py` has the motion of an outside source."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..base.algebra import matrix_of, normalised, turn
from ..base.jit import Array
from ..optics.camera import Camera
from ..sky.catalogue import local_axes

PERIOD_S = 24.0
SLEW_S, BLACKOUT_S = (5.0, 11.0), (15.0, 20.0)
_DRIFT_RAD_S, _SLEW_RAD_S = math.radians(0.08), math.radians(15.0)
_SWAYS_S = ((1.0, 5.0), (11.0, 15.0))
_SWAY_RAD_S, _SWAY_CYCLES = math.radians(10.0), np.array([1.0, 2.0, 3.0])  # unlike, so that the axes can be told apart


class Motion(ABC):
    """Times are in seconds from its start."""

    first_frame = 0.5  # when the first frame is taken, in frame periods

    @abstractmethod
    def attitude(self, time_s: float) -> Array:
        """A new matrix, from the moving axes to ICRS."""

    def position_m(self, time_s: float) -> Array | None:
        """From Earth's centre, along the ICRS axes, if that is known."""
        return None

    def reaches(self, time_s: float) -> bool:
        """Wait until the motion is known up to `time_s`. False if it ends before."""
        return True

    def forget_before(self, time_s: float) -> None:
        """Nothing much earlier will be asked for."""
        return


class Tour(Motion):
    """It repeats every 24 s: a slow drift, a slew at up to 15°/s, and a blackout.

    It can also sway before and after the slew, which alone would not reveal all of a gyro's matrix.
    """

    def __init__(self, rng: np.random.Generator, sways: bool = False) -> None:
        self._start, self._axes = matrix_of(rng.standard_normal(4)), normalised(rng.standard_normal((3, 3)))
        self._sways = sways

    @staticmethod
    def is_blackout(time_s: float) -> bool:
        return BLACKOUT_S[0] <= time_s % PERIOD_S < BLACKOUT_S[1]

    def attitude(self, time_s: float) -> Array:
        """The slew turns about two axes at once, so that its own axis wanders."""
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
            if self._sways and start_s < phase < end_s:
                turn(rotation, tuple(_sway(phase - start_s, end_s - start_s)))
        return rotation


def _sway(time_s: float, length_s: float) -> Array:
    """A rotation vector that leaves zero and returns to it smoothly."""
    envelope, pulsation = math.sin(math.pi * time_s / length_s) ** 2, math.tau * _SWAY_CYCLES / length_s
    return envelope * _SWAY_RAD_S / pulsation * np.sin(pulsation * time_s)


class Spin(Motion):
    """A steady rate about its own axes. The first frame shows `start`."""

    first_frame = 0.0

    def __init__(self, start: Array, rate_rad_s: Array) -> None:
        self._start, self._rate_rad_s = start, rate_rad_s

    def attitude(self, time_s: float) -> Array:
        rotation = self._start.copy()
        turn(rotation, tuple(self._rate_rad_s * time_s))
        return rotation


def pointed(camera: Camera, ra_deg: float, dec_deg: float, roll_deg: float) -> Array:
    """The icrs_from_camera that gives the centre pixel this pointing."""
    centre, above = camera.unproject(camera.centre + np.array([[0.0, 0.0], [0.0, -1.0]]))
    up = normalised(above - (above @ centre) * centre)
    towards, east, north = local_axes(np.radians(ra_deg), np.radians(dec_deg))
    sky_up = math.cos(math.radians(roll_deg)) * north + math.sin(math.radians(roll_deg)) * east
    return np.column_stack([towards, sky_up, np.cross(towards, sky_up)]) @ np.array([centre, up, np.cross(centre, up)])
