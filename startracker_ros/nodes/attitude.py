"""The attitude node: matches and gyro samples in; attitude, rate and covariance out."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu

from .. import msg
from ..estimate.stage import Estimator
from ..formats import own_messages
from ..formats.sensor_messages import header_fields, imu_fields, stamp_ns, transform_fields
from ..records import Mode, Solution
from ..reports import rig as rig_report
from ..sources.events import Event
from ..sources.intake import Intake
from .feeds import Feed, TFMessage
from .process import run_alone
from .progress import Progress
from .recalibration import Recalibration
from .shell import SILENT_S, Shell
from .warm_up import warm_attitude

_DEEP = QoSProfile(depth=200)


class AttitudeNode(Shell):
    role = "attitude"
    latest = Solution()  # the answer to the latest frame

    def set_up(self) -> None:
        Intake(self.settings)  # so that a bad camera file fails `configure`
        warm_attitude(self.settings)
        self._attitude = self.outlet(msg.Attitude, "startracker/attitude", _DEEP)
        self._pose = self.outlet(PoseWithCovarianceStamped, "startracker/pose", _DEEP)
        self._pose_enu = self.outlet(PoseWithCovarianceStamped, "startracker/pose_enu", _DEEP)
        self._imu = self.outlet(Imu, "startracker/imu", _DEEP)
        self._prediction = self.outlet(msg.Prediction, "startracker/prediction")
        self._rig = self.outlet(msg.Rig, "startracker/rig")
        self._tf = self.outlet(TFMessage, "/tf", _DEEP) if TFMessage and self.options.publish_tf else None
        self._recalibration = Recalibration(self)

    def start(self) -> None:
        self._intake = intake = Intake(self.settings)
        self._estimator, self.latest = Estimator(self.settings, intake.gyro, intake.mounts), Solution()
        self._feed = Feed(self, self._on_event)
        self.progress = Progress(self, intake, self._feed.pulse)
        self.listen(msg.Matches, "startracker/matches", self._on_matches)
        self._recalibration.start(intake.rig, self._estimator)

    def _on_event(self, event: Event) -> None:
        if self._intake.take(event):
            self._estimator.keep_up()
            if solution := self._estimator.between_frames():
                self._publish(solution, from_frame=False)

    def _on_matches(self, message: Any) -> None:
        start, estimator = time.perf_counter(), self._estimator
        stamp, matches = stamp_ns(message.header.stamp), own_messages.matches_of(message)
        if matches.lost_track:  # the deblur node is about to search that frame again
            return
        self._intake.saw_frame(message.header.frame_id, stamp)
        self.latest = solution = estimator.update(stamp, matches)
        solution.time_ms = 1e3 * (message.processing_time + time.perf_counter() - start)
        self._publish(solution, from_frame=True)
        self._rig.send(own_messages.rig_fields(header_fields(stamp, message.header.frame_id), estimator.rig))
        self._prediction.send(own_messages.prediction_fields(estimator.prediction))
        if (fitted := estimator.fitted) and fitted.fix:
            self._recalibration.watch(fitted.matches, fitted.fix)
        residual = "" if solution.rms_arcsec is None else f"{solution.rms_arcsec:.1f}"
        self.health.values |= {
            "mode": solution.mode.name.lower(),
            "stars": solution.stars_matched,
            "residual (arcsec)": residual,
        }
        self.health.done(time.perf_counter() - start)

    def _publish(self, solution: Solution, from_frame: bool) -> None:
        self.progress.see(solution, from_frame)
        self._attitude.send(own_messages.attitude_fields(solution, from_frame))
        if solution.mode == Mode.NONE:
            return
        stamp, quaternion, frame = solution.stamp_ns or 0, solution.quaternion_xyzw, solution.frame_id
        if self._pose.heard:
            self._pose.send(own_messages.pose_with_covariance_fields(solution))
        if solution.enu_quaternion_xyzw and self._pose_enu.heard:
            self._pose_enu.send(own_messages.enu_pose_fields(solution))
        if self._imu.heard:
            rate = solution.rate_rad_s, solution.rate_covariance
            self._imu.send(imu_fields(header_fields(stamp, frame), *rate, quaternion, solution.covariance))
        if self._tf and self._tf.heard and frame:
            # TF allows one parent, and the camera or body usually has one. So the sky hangs below it.
            inverse = np.multiply(quaternion or 0, (-1, -1, -1, 1))
            self._tf.send(transform_fields(header_fields(stamp, frame), own_messages.ICRF, inverse))

    def advice(self) -> dict[str, str]:
        intake = self._intake
        self.progress.report()
        for faults in (intake.faults, intake.gyro.faults, self._estimator.faults):
            self.health.collect(faults)
        self.health.values["gyro rate (Hz)"] = f"{self._feed.pulse.rate_hz:.0f}"
        self.health.values |= rig_report.values(self._estimator.rig)
        advice = intake.advice() | self._estimator.advice() | self._recalibration.advice()
        if self.health.frames.silence_s > SILENT_S:
            advice["matches"] = "no matches are coming: see the deblur and identify nodes"
        return advice | self._feed.advice(mounted=intake.rig.imu_from_camera is not None)


def main() -> int:
    return run_alone(AttitudeNode)
