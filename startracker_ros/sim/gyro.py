"""What a simulated gyro reads, and how its samples are stamped."""

import math

import numpy as np

from ..base.jit import Array
from .faults import IDEAL, Faults

_LEAST_BIAS_RAD_S = 2e-4  # 1σ; even an ideal rig's gyro has this
_WARM_UP_S = 60.0  # time constant
_READ_S = 2e-5  # a driver stamps no two samples closer than this
_WIRINGS = {
    "right": np.eye(3),
    "swapped": np.eye(3)[[1, 0, 2]],
    "flipped": np.diag([1.0, 1.0, -1.0]),
    "degrees": math.degrees(1.0) * np.eye(3),
    "dead": np.zeros((3, 3)),
}


class GyroModel:
    """A reading is `wiring @ (response @ rate + bias + noise)`, about the gyro's own axes."""

    def __init__(self, rng: np.random.Generator, rate_hz: float = 100.0, faults: Faults = IDEAL) -> None:
        self.rate_hz, self._faults, self._rng = rate_hz, faults, rng
        self._fault_rng = rng.spawn(1)[0]  # apart, so that a fault leaves the noise as it is
        self.bias = _LEAST_BIAS_RAD_S * rng.standard_normal(3) + self._about(math.radians(faults.gyro_bias_deg_s), 3)
        self._warm_up_left = self._about(math.radians(faults.gyro_warm_up_deg_s), 3)
        self.response = self._about(faults.gyro_cross_axis, (3, 3))
        np.fill_diagonal(self.response, 1 + self._about(faults.gyro_scale, 3))
        self.wiring = _WIRINGS[faults.gyro_wiring]
        self._filtered: Array | None = None
        self._latest_stamp_s = -math.inf

    def _about(self, size: float, shape: int | tuple[int, int]) -> Array:
        """Numbers of either sign, within a quarter of `size`."""
        return size * self._fault_rng.choice([-1.0, 1.0], shape) * self._fault_rng.uniform(0.75, 1.25, shape)

    @property
    def variance(self) -> float:
        return self._faults.gyro_noise**2 * self.rate_hz

    @property
    def declared_variance(self) -> float:
        """What its messages say. Zero is ROS's way to say nothing."""
        return self.variance if self._faults.gyro_covariance == "declared" else 0.0

    @property
    def delay_s(self) -> float:
        """By which a stamp follows the motion that its sample shows, on average; for bursts, to half a sample."""
        return self._faults.gyro_lag_s + self._faults.gyro_burst_s / 2

    def measure(self, rate_rad_s: Array) -> Array:
        """The next sample."""
        warming = self._warm_up_left / (_WARM_UP_S * self.rate_hz)
        self._warm_up_left = self._warm_up_left - warming
        walk = self._faults.gyro_bias_walk / math.sqrt(self.rate_hz) * self._rng.standard_normal(3)
        self.bias = self.bias + walk + warming
        noise = math.sqrt(self.variance) * self._rng.standard_normal(3)
        return self.wiring @ (self.response @ self._low_pass(rate_rad_s) + self.bias + noise)

    def _low_pass(self, rate_rad_s: Array) -> Array:
        """Of first order. It delays slow motion by `gyro_lag_s`."""
        share = 1 / (1 + self._faults.gyro_lag_s * self.rate_hz)
        before = rate_rad_s if self._filtered is None else self._filtered
        self._filtered = share * rate_rad_s + (1 - share) * before
        return self._filtered

    def arrival_s(self, time_s: float) -> float:
        """When the sample of `time_s` reaches the computer."""
        burst_s = self._faults.gyro_burst_s
        return math.ceil(time_s / burst_s) * burst_s if burst_s else time_s

    def restart_clock(self) -> None:
        """Times begin again from zero."""
        self._latest_stamp_s, self._filtered = -math.inf, None

    def stamp_s(self, time_s: float) -> float:
        """The next stamp. Samples are stamped as they arrive, so stamps always rise."""
        stamp_s = self.arrival_s(time_s) + self._faults.gyro_jitter_s * self._fault_rng.standard_normal()
        self._latest_stamp_s = max(stamp_s, self._latest_stamp_s + _READ_S)
        return self._latest_stamp_s
