"""The attitude stage: matches and gyro samples in, a `Solution` out."""

from dataclasses import replace

import numpy as np

from ..base.algebra import ARCSEC, quaternion_of
from ..base.jit import Array
from ..motion.gyro import Gyro
from ..optics.camera import Camera
from ..records import Matches, Mode, Mounts, Prediction, Solution
from ..settings import Settings
from .filter import AttitudeFilter, Measurement
from .fit import SETS_LENS, Fix, fit_attitude
from .ground import Ground
from .pointing import pointing_deg

_UNMEASURED_RATE_RAD_S = 0.05  # a rate less certain than this is not reported
_FRAME_PERIODS = 2.5  # this many without a fix, and the gyro's outputs say that they are coasting


class Estimator:
    def __init__(self, settings: Settings, gyro: Gyro, mounts: Mounts) -> None:
        self._settings, self.gyro, self._mounts = settings, gyro, mounts
        self.filter = AttitudeFilter(settings, self.gyro)
        self.ground = Ground(settings)
        self.fix: Fix | None = None  # of the latest frame
        self._camera: Camera | None = None
        self._persistent = np.zeros((3, 3))
        self.latest, self._period_ns = Solution(), 10**9

    def solve(self, matches: Matches, utc_ns: int | None = None) -> Solution:
        """The attitude of one frame on its own."""
        self.fix = None if matches.reason else fit_attitude(matches)
        return self._labelled(self._alone(matches, self.fix), utc_ns)

    def predict(self, stamp_ns: int, camera: Camera) -> Prediction | None:
        if camera is not self._camera and camera != self._camera:
            if self._camera and (camera.width, camera.height) != (self._camera.width, self._camera.height):
                self.filter.faults["frame size changed"] += 1
            self.filter.reset()  # its lens terms belong to the old camera
            self._camera = camera
        return self.filter.predict(stamp_ns)

    def update(self, stamp_ns: int, matches: Matches, prediction: Prediction | None) -> Solution:
        """Fuse one frame of a stream. `prediction` is what `predict` gives for it."""
        self.fix = fix = None if matches.reason else fit_attitude(matches, prediction)
        verified = (
            fix is not None and fix.stars >= 4 and matches.false_match_probability <= self._settings.false_match_limit
        )
        state = self.filter.fuse(Measurement(stamp_ns, fix, matches.mirrored, verified), prediction) if fix else None
        if fix and state:
            # The same stars bring the same blends and lens errors, which the filter takes for fresh noise.
            if fix.stars >= SETS_LENS:
                self._persistent = self._settings.persistent_share * fix.covariance
            solution = self._described(_evidence(matches, fix), state)
        elif fix and verified:  # right about the pixels, whatever is wrong with the stamp
            solution = self._alone(matches, fix)
        else:
            reason = "rejected: the few stars matched disagree with the filter" if fix else None
            solution = _evidence(matches, None, reason)
            if self._may_coast(prediction) and prediction:
                solution.mode = Mode.COASTING
                self._described(solution, prediction)
        solution.stamp_ns = stamp_ns
        if self.latest.stamp_ns is not None and stamp_ns > self.latest.stamp_ns:
            self._period_ns = min(stamp_ns - self.latest.stamp_ns, 2 * self._period_ns)
        self.latest = solution
        return self._labelled(solution)

    def keep_up(self) -> None:
        """Call after each gyro sample."""
        self.filter.keep_up()

    def between_frames(self) -> Solution | None:
        """The attitude at the latest gyro sample; None when that is older than the latest fix."""
        stamp_ns, latest = self.gyro.latest_ns, self.filter.state
        if latest and 0 <= latest.stamp_ns - stamp_ns < 10**9:
            return None
        state = self.filter.follow_gyro()
        fresh = bool(state and self.latest.solved and stamp_ns - state.last_fix_ns < _FRAME_PERIODS * self._period_ns)
        if not (state and self._may_coast(state, fresh)):
            return self._labelled(Solution(stamp_ns=stamp_ns))
        mode = self.latest.mode if fresh else Mode.COASTING
        solution = replace(self.latest, solved=False, reason=None, mode=mode, stamp_ns=stamp_ns)
        return self._labelled(self._described(solution, state))

    def advice(self) -> dict[str, str]:
        if not (self.filter.doubted and self.gyro.latest_ns):
            return self.ground.advice()
        cure = "check imu_from_camera and time_offset_s with `startracker calibrate`"
        return self.ground.advice() | {"doubt": f"the stars contradict the gyro: {cure}"}

    def _labelled(self, solution: Solution, utc_ns: int | None = None) -> Solution:
        """With its frame's name. The camera's attitude never stands in for the body's."""
        if self._mounts.body_missing:
            reason = "no_body_frame: its mounting is not known yet"
            solution = Solution(reason=reason, stamp_ns=solution.stamp_ns, matches=solution.matches)
        solution.frame_id = self._mounts.frame_id
        self.ground.finish(solution, utc_ns)
        return solution

    def _may_coast(self, state: Prediction | None, fresh: bool = False) -> bool:
        if not state or not state.gyro or self.filter.doubted:
            return False
        in_time = fresh or state.stamp_ns - state.last_fix_ns <= self._settings.coast_limit_s * 1e9
        return in_time and state.covariance.diagonal()[:3].max() <= self._settings.coast_limit_rad**2

    def _alone(self, matches: Matches, fix: Fix | None) -> Solution:
        solution = _evidence(matches, fix)
        if fix:
            self._orient(solution, matches.camera, fix.icrs_from_camera, fix.covariance, fix.lens, matches.mirrored)
        return solution

    def _described(self, solution: Solution, state: Prediction) -> Solution:
        """Fill in all that the filter knows."""
        assert self._camera
        self._orient(
            solution,
            self._camera,
            state.icrs_from_camera,
            state.covariance[:3, :3] + self._persistent,
            state.lens,
            state.mirrored,
        )
        solution.last_fix_ns = state.last_fix_ns
        drift, spread = self._in_body(state.drift, state.covariance[3:, 3:])
        if state.gyro:
            measured, variance = self.gyro.rate(state.stamp_ns)
            solution.gyro_bias_rad_s, solution.gyro_bias_covariance = drift, spread
            solution.rate_rad_s, solution.rate_covariance = self._in_body(
                measured - state.drift, state.covariance[3:, 3:] + variance * np.eye(3)
            )
        elif spread.diagonal().max() < _UNMEASURED_RATE_RAD_S**2:
            solution.rate_rad_s, solution.rate_covariance = drift, spread
        return solution

    def _orient(
        self, solution: Solution, camera: Camera, rotation: Array, covariance: Array, lens: Array, mirrored: bool
    ) -> None:
        solution.ra_deg, solution.dec_deg, solution.roll_deg, solution.fov_deg = pointing_deg(
            rotation, camera, lens, mirrored
        )
        if (body := self._mounts.body_from_camera) is not None:
            rotation, covariance = rotation @ body.T, body @ covariance @ body.T
        solution.quaternion_xyzw, solution.covariance, solution.mirrored = (
            quaternion_of(rotation),
            covariance,
            mirrored,
        )

    def _in_body(self, vector: Array, covariance: Array) -> tuple[Array, Array]:
        body = self._mounts.body_from_camera
        return (vector.copy(), covariance.copy()) if body is None else (body @ vector, body @ covariance @ body.T)


def _evidence(matches: Matches, fix: Fix | None, reason: str | None = None) -> Solution:
    if fix is None:
        reason = reason or matches.reason or "bad_fit: the matched stars do not determine an attitude"
        return Solution(reason=reason, stars_detected=matches.detected, matches=matches)
    solution = Solution(True, None, Mode.TRACKING if matches.method == "tracking" else Mode.LOST_IN_SPACE)
    solution.stars_detected, solution.stars_matched = matches.detected, fix.stars
    solution.rms_arcsec, solution.false_match_probability = fix.rms_rad / ARCSEC, matches.false_match_probability
    solution.method, solution.matches = matches.method, matches
    return solution
