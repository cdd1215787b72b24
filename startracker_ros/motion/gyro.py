"""The last few seconds of gyro samples, and the propagation of an attitude through them."""

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from ..base.algebra import Vector, cross, dot, plus, row, turn, turn_between
from ..base.jit import Array, helper, kernel, maker
from ..base.limits import FASTEST_GYRO_HZ
from ..records import Prediction
from ..settings import Settings

KEPT_S = 6.0  # at least this much of the past is held
LATEST_S = 2.0  # a stamp older than this is not late: time has started again
_CAPACITY = int(2 * KEPT_S * FASTEST_GYRO_HZ)
_SILENT_S = 0.5  # after this long without a sample there is no gyro
_ASSUMED_NOISE = 1e-4  # rad/√s: a consumer MEMS gyro
_NO_TIMES, _NO_RATES = np.empty(0), np.empty((0, 3))


@helper
def _rate_at(times: Array, rates: Array, after: int, time: float) -> Vector:
    """The rate at `time`, given the index of the first sample after it. Beyond the samples it is held."""
    if after == 0 or after == len(times):
        return row(rates, min(after, len(times) - 1))
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return plus(row(rates, after - 1), share, plus(row(rates, after), -1.0, row(rates, after - 1)))


@maker
def _step(rotation: Array, covariance: Array, by: Vector, drift_gain: float) -> None:
    """Turn by a rotation vector. The error turns with the axes, and gains `drift_gain` times the drift's error."""
    transition, half = np.zeros((3, 6)), np.zeros((3, 3))
    for i in range(3):
        half[i, i] = 1.0
    turn(rotation, by)
    turn(half, (-0.5 * by[0], -0.5 * by[1], -0.5 * by[2]))
    for i in range(3):
        for j in range(3):
            transition[i, j] = half[i, 0] * half[0, j] + half[i, 1] * half[1, j] + half[i, 2] * half[2, j]
            transition[i, j + 3] = drift_gain * half[i, j]
    moved = np.zeros((3, 6))
    for i in range(3):
        for j in range(6):
            for k in range(6):
                moved[i, j] += transition[i, k] * covariance[k, j]
    for i in range(3):
        for j in range(3):
            covariance[i, j] = 0.0
            for k in range(6):
                covariance[i, j] += moved[i, k] * transition[j, k]
            covariance[i, j + 3] = covariance[j + 3, i] = moved[i, j + 3]


@kernel
def _propagate(
    rotation: Array,
    drift: Array,
    covariance: Array,
    times: Array,
    rates: Array,
    after: int,
    start: float,
    end: float,
    noise: tuple[float, float, float, float],
) -> float:
    """Carry a state forwards in place, and return the angle turned. With no samples, `drift` is the rate.

    `noise` holds the angle random walk, the drift's random walk, the rate's where unmeasured, and a gap's length.
    """
    angle_walk, drift_walk, rate_walk, gap = noise
    own, turned = (drift[0], drift[1], drift[2]), 0.0
    while start < end:
        stop = min(end, times[after]) if after < len(times) else end
        span, unmeasured = stop - start, 0.0
        if len(times):
            first, last = (
                plus(_rate_at(times, rates, after, start), -1.0, own),
                plus(_rate_at(times, rates, after, stop), -1.0, own),
            )
            by = plus(plus(first, 1.0, last), span / 6.0, cross(first, last))  # the cross product is coning
            by = (0.5 * span * by[0], 0.5 * span * by[1], 0.5 * span * by[2])
            if after == len(times):
                unmeasured = ((stop - times[-1]) ** 3 - (start - times[-1]) ** 3) / 3.0
            elif after == 0:
                unmeasured = ((times[0] - start) ** 3 - (times[0] - stop) ** 3) / 3.0
            elif times[after] - times[after - 1] > gap:
                unmeasured = (times[after] - times[after - 1]) ** 2 * span / 12.0
        else:
            by = (span * own[0], span * own[1], span * own[2])
        sign = -1.0 if len(times) else 1.0
        _step(rotation, covariance, by, sign * span)
        for i in range(3):
            covariance[i, i] += angle_walk**2 * span + drift_walk**2 * span**3 / 3.0 + rate_walk**2 * unmeasured
            covariance[i, i + 3] += sign * drift_walk**2 * span**2 / 2.0
            covariance[i + 3, i] = covariance[i, i + 3]
            covariance[i + 3, i + 3] += drift_walk**2 * span
        turned, start, after = turned + math.sqrt(dot(by, by)), stop, min(after + 1, len(times))
    return turned


@kernel
def _turns(times: Array, rates: Array, bias: Array, instants: Array, after: Array) -> Array:
    rotations, scratch = np.zeros((len(instants), 3, 3)), np.zeros((6, 6))
    for k in range(len(instants)):
        for i in range(3):
            for j in range(3):
                rotations[k, i, j] = rotations[k - 1, i, j] if k else 1.0 * (i == j)
        if k:
            _propagate(
                rotations[k],
                bias,
                scratch,
                times,
                rates,
                after[k - 1],
                instants[k - 1],
                instants[k],
                (0.0, 0.0, 0.0, 0.0),
            )
    turns = np.empty((len(instants), 3))
    for k in range(len(instants)):
        turns[k, 0], turns[k, 1], turns[k, 2] = turn_between(rotations[len(instants) // 2], rotations[k])
    return turns


class Gyro:
    """Rates are held about the camera's axes."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._times, self._rates, self._count = np.empty(_CAPACITY), np.empty((_CAPACITY, 3)), 0
        self._origin_ns = self.latest_ns = 0
        self._period_s, self._variance, self._went_back = 0.01, 0.0, False
        self._steps_s: deque[float] = deque(maxlen=16)
        self.imu_from_camera = np.eye(3)
        self.faults: Counter[str] = Counter()

    def add(self, stamp_ns: int, rate_rad_s: Sequence[float] | Array, variance: float = 0.0) -> bool:
        """Take one sample about the gyro's own axes, or count why it is of no use."""
        step_s = (stamp_ns - self.latest_ns) * 1e-9
        if fault := self._fault(step_s, stamp_ns, rate_rad_s):
            self.faults[fault] += 1
            return False
        if self._count and step_s < 0:
            self._went_back = not self._went_back
            if self._went_back:  # one stray stamp must not wipe out the samples that waiting frames need
                self.faults["gyro time went back"] += 1
                return False
            self._count = 0
        self._went_back = False
        if not self._count:
            self._origin_ns = stamp_ns
        else:
            if self._count > 10 and step_s > self._gap_s:
                self.faults["gyro gap"] += 1
            # A high quantile, since a mean would let one long gap hide those after it.
            self._steps_s.append(step_s)
            self._period_s = sorted(self._steps_s)[3 * (len(self._steps_s) - 1) // 4]
        if self._count == _CAPACITY:
            self._count //= 2
            self._times[: self._count], self._rates[: self._count] = (
                self._times[self._count :],
                self._rates[self._count :],
            )
        self._times[self._count], self._rates[self._count] = (
            self._seconds(stamp_ns),
            np.dot(rate_rad_s, self.imu_from_camera),
        )
        self._count, self.latest_ns = self._count + 1, stamp_ns
        self._variance = variance if 0 < variance < math.inf else 0.0
        return True

    def _fault(self, step_s: float, stamp_ns: int, rate: Sequence[float] | Array) -> str:
        most = self._settings.gyro_range
        if not (abs(rate[0]) < most and abs(rate[1]) < most and abs(rate[2]) < most):
            return "gyro saturated" if all(map(math.isfinite, rate)) else "gyro not finite"
        if self._count and stamp_ns == 0:
            return "gyro stamp zero"
        if self._count and -LATEST_S < step_s < 0.5 / FASTEST_GYRO_HZ:
            return "gyro stamp late" if step_s < 0 else "gyro stamp repeated"
        return ""

    def covers(self, stamp_ns: int) -> bool:
        return (
            self._count > 1
            and self._times[0] - self._gap_s <= self._seconds(stamp_ns) <= self._seconds(self.latest_ns) + _SILENT_S
        )

    def rate(self, stamp_ns: int) -> tuple[Array, float]:
        """The sample at or before a stamp that the gyro covers, and its variance."""
        index = max(0, self._after(self._seconds(stamp_ns)) - 1)
        age_s = abs(self._seconds(stamp_ns) - self._times[index])
        return self._rates[index], self._angle_walk**2 / self._period_s + self._settings.rate_walk**2 * age_s

    def turns(self, stamp_ns: int, offsets_s: Array, bias: Array) -> Array:
        """Rotation vectors at `offsets_s` from a stamp, relative to the attitude at the middle one."""
        times, instants = self._times[: self._count], self._seconds(stamp_ns) + offsets_s
        return _turns(times, self._rates[: self._count], bias, instants, times.searchsorted(instants, "right"))

    def propagate(self, state: Prediction, stamp_ns: int) -> Prediction:
        """`state` at a later stamp: by the samples if it has a gyro's bias, and otherwise by its own rate."""
        settings, rotation, covariance = self._settings, state.icrs_from_camera.copy(), state.covariance.copy()
        start, end, turned = self._seconds(state.stamp_ns), self._seconds(stamp_ns), state.turned_rad
        if state.gyro and self._count:
            noise = (self._angle_walk, settings.gyro_bias_walk, settings.rate_walk, self._gap_s)
            samples = self._times[: self._count], self._rates[: self._count], self._after(start)
            turned += _propagate(rotation, state.drift, covariance, *samples, start, end, noise)
            # A scale error does not average out: it grows with the whole angle since the last fix.
            covariance.flat[:21:7] += settings.gyro_scale_sigma**2 * (turned**2 - state.turned_rad**2)
        else:
            _propagate(
                rotation,
                state.drift,
                covariance,
                _NO_TIMES,
                _NO_RATES,
                0,
                start,
                end,
                (0.0, settings.rate_walk, 0.0, 0.0),
            )
        return Prediction(
            stamp_ns,
            rotation,
            state.gyro,
            state.drift,
            covariance,
            state.last_fix_ns,
            state.mirrored,
            state.lens,
            state.lens_sigma,
            turned,
        )

    def predict(self, state: Prediction | None, stamp_ns: int) -> Prediction | None:
        """Like `propagate`, but None where the result would be past the limits or has no samples to stand on."""
        if (
            not state
            or stamp_ns < state.stamp_ns
            or stamp_ns - state.last_fix_ns > max(self._settings.coast_limit_s, LATEST_S) * 1e9
        ):
            return None
        if state.gyro and not (self.covers(state.stamp_ns) and self.covers(stamp_ns)):
            return None
        return self.propagate(state, stamp_ns)

    @property
    def _angle_walk(self) -> float:
        return self._settings.gyro_noise or math.sqrt(self._variance * self._period_s) or _ASSUMED_NOISE

    @property
    def _gap_s(self) -> float:
        return 2.5 * self._period_s

    def _seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - self._origin_ns) * 1e-9

    def _after(self, seconds: float) -> int:
        return int(self._times[: self._count].searchsorted(seconds, "right"))
