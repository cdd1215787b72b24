"""A multiplicative extended Kalman filter for the attitude, and the gyro's bias or else the rate."""

from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.algebra import invert, turn, turn_between
from ..base.jit import Array, kernel
from ..motion.gyro import KEPT_S, LATEST_S, Gyro
from ..records import Prediction
from ..settings import Settings
from .fit import SETS_LENS, Fix

_SURPRISING = 25.0  # χ² of three degrees of freedom: once in 65,000 frames
_STRAINED = 8.0  # of its running mean, which should be 3
_CONTRADICTING = 150.0
_UNKNOWN_RATE_RAD_S = 0.3


class Measurement(NamedTuple):
    stamp_ns: int
    fix: Fix
    mirrored: bool
    verified: bool  # on its own evidence, whatever the filter believes


@kernel
def _update(rotation: Array, drift: Array, covariance: Array, measured: Array, noise: Array, limit: float) -> float:
    """Return the innovation's χ², and if that is within `limit` update the state in place (Joseph's form)."""
    innovation, weight, surprise = turn_between(rotation, measured), np.empty((3, 3)), 0.0
    for i in range(3):
        for j in range(3):
            weight[i, j] = covariance[i, j] + noise[i, j]
    invert(weight, 3)
    gain, keep, kept = np.zeros((6, 3)), np.zeros((6, 6)), np.zeros((6, 6))
    for j in range(3):
        for k in range(3):
            surprise += innovation[j] * weight[j, k] * innovation[k]
            for i in range(6):
                gain[i, j] += covariance[i, k] * weight[k, j]
    if not surprise <= limit:
        return surprise

    change = [gain[i, 0] * innovation[0] + gain[i, 1] * innovation[1] + gain[i, 2] * innovation[2] for i in range(6)]
    turn(rotation, (change[0], change[1], change[2]))
    for i in range(6):
        if i >= 3:
            drift[i - 3] += change[i]
        for j in range(6):
            keep[i, j] = (i == j) - (gain[i, j] if j < 3 else 0.0)
        for j in range(6):
            for k in range(6):
                kept[i, j] += keep[i, k] * covariance[k, j]
    for i in range(6):
        for j in range(i + 1):
            total = 0.0
            for k in range(6):
                total += kept[i, k] * keep[j, k]
            for k in range(9):
                total += gain[i, k // 3] * noise[k // 3, k % 3] * gain[j, k % 3]
            covariance[i, j] = covariance[j, i] = total
    return surprise


class AttitudeFilter:
    def __init__(self, settings: Settings, gyro: Gyro) -> None:
        self._settings, self._gyro = settings, gyro
        self._past: deque[tuple[Measurement | None, Prediction]] = deque(maxlen=256)  # each with the state after it
        self._head: Prediction | None = None  # the latest state, carried to the latest gyro sample
        self.doubted = False  # the latest fix contradicted the filter, and none has confirmed it yet
        self._strain = 3.0
        self.faults: Counter[str] = Counter()

    @property
    def state(self) -> Prediction | None:
        return self._past[-1][1] if self._past else None

    def reset(self) -> None:
        self._past.clear()
        self._head, self.doubted = None, False

    def predict(self, stamp_ns: int) -> Prediction | None:
        """The state at any stamp, from the measurements before it."""
        before = next((state for _, state in reversed(self._past) if state.stamp_ns <= stamp_ns), None)
        return self._gyro.predict(before, stamp_ns)

    def follow_gyro(self) -> Prediction | None:
        """The state at the latest gyro sample."""
        now = self._gyro.latest_ns
        self._head = self._gyro.predict(self._head if self._head and self._head.stamp_ns <= now else self.state, now)
        return self._head

    def keep_up(self) -> None:
        """In a long blackout, move the state on before the samples that it needs are forgotten."""
        state, now = self.state, self._gyro.latest_ns
        if state and state.gyro and now - state.stamp_ns > (KEPT_S - LATEST_S) * 1e9:
            if carried := self._gyro.predict(state, now - round(LATEST_S * 1e9)):
                self._past.append((None, carried))
            else:
                self.reset()

    def fuse(self, measurement: Measurement, prediction: Prediction | None) -> Prediction | None:
        """The state at the measurement's own time, or None if it was not taken in.

        `prediction` is `predict` at that time. The measurements after a late one are applied again.
        """
        state, stamp_ns = self.state, measurement.stamp_ns
        if state and 0 < stamp_ns < state.stamp_ns - LATEST_S * 1e9:
            self.faults["frame time went back"] += 1
            self.reset()
            prediction = None
        elif state and stamp_ns <= state.stamp_ns:
            return self._fuse_late(measurement, prediction)
        updated = self._apply(measurement, prediction)
        if updated:
            self._past.append((measurement, updated))
            self._head = None
        return updated

    def _fuse_late(self, measurement: Measurement, prediction: Prediction | None) -> Prediction | None:
        if any(state.stamp_ns == measurement.stamp_ns for _, state in self._past) or not measurement.stamp_ns:
            self.faults["frame stamp repeated" if measurement.stamp_ns else "frame stamp zero"] += 1
            return None
        self.faults["frame late"] += 1
        updated = self._corrected(measurement, prediction, _SURPRISING)[0] if prediction else None
        if updated:
            later = []
            while self._past[-1][1].stamp_ns > measurement.stamp_ns:
                later.append(self._past.pop()[0])
            self._past.append((measurement, updated))
            self._head = None
            for again in filter(None, reversed(later)):
                self.fuse(again, self.predict(again.stamp_ns))
        return updated

    def _apply(self, measurement: Measurement, prediction: Prediction | None) -> Prediction | None:
        gyro = self._gyro.covers(measurement.stamp_ns)
        if not prediction or (prediction.gyro != gyro and measurement.verified):
            return self._start(measurement, gyro) if measurement.verified else None
        updated, surprise = self._corrected(measurement, prediction, _SURPRISING)
        if updated:
            self.doubted = False
            self._strain += 0.2 * (surprise - self._strain)
            if self._strain > _STRAINED:  # fix after fix is off, though none by enough to alarm: the drift is wrong
                most = (self._settings.gyro_bias_sigma if gyro else _UNKNOWN_RATE_RAD_S) ** 2
                updated.covariance[3:, 3:] += np.diag(np.minimum(8 * updated.covariance.diagonal()[3:], most))
                self._strain = 3.0
            return updated
        if not measurement.verified:
            self.faults["outlier rejected"] += 1
            return None
        if surprise < _CONTRADICTING:  # the filter was too sure of itself, not wrong
            humbled = replace(prediction, covariance=prediction.covariance * surprise)
            return self._corrected(measurement, humbled, np.inf)[0]
        self.faults["filter restarted"] += 1
        self.doubted = True
        return self._start(measurement, gyro)

    def _corrected(
        self, measurement: Measurement, prediction: Prediction, limit: float
    ) -> tuple[Prediction | None, float]:
        stamp_ns, fix, mirrored, _ = measurement
        if mirrored != prediction.mirrored:
            return None, np.inf
        rotation, drift, covariance = (
            prediction.icrs_from_camera.copy(),
            prediction.drift.copy(),
            prediction.covariance.copy(),
        )
        surprise = _update(rotation, drift, covariance, fix.icrs_from_camera, fix.covariance, limit)
        if not surprise <= limit:
            return None, surprise
        lens = fix if fix.stars >= SETS_LENS or measurement.verified else prediction
        return Prediction(
            stamp_ns, rotation, prediction.gyro, drift, covariance, stamp_ns, mirrored, lens.lens, lens.lens_sigma
        ), surprise

    def _start(self, measurement: Measurement, gyro: bool) -> Prediction:
        stamp_ns, fix, mirrored, _ = measurement
        covariance = np.eye(6) * (self._settings.gyro_bias_sigma if gyro else _UNKNOWN_RATE_RAD_S) ** 2
        covariance[:3, :3] = fix.covariance
        return Prediction(
            stamp_ns, fix.icrs_from_camera, gyro, np.zeros(3), covariance, stamp_ns, mirrored, fix.lens, fix.lens_sigma
        )
