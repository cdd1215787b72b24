"""The attitude node: matches and gyro samples in; attitude, rate and covariance out."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu

from .. import msg
from ..base.errors import InputError
from ..estimate.stage import Estimator
from ..formats import own_messages
from ..formats.sensor_messages import header_fields, imu_fields, stamp_ns, transform_fields
from ..records import Mode, Solution
from ..sources.rig import Rig
from .gyro_feed import GyroFeed, TFMessage
from .process import run_alone
from .recalibration import Recalibration
from .shell import SILENT_S, Shell
from .warm_up import warm_attitude

_DEEP = QoSProfile(depth=200)


class AttitudeNode(Shell):
    role = "attitude"
    latest = Solution()  # the answer to the latest frame

    def set_up(self) -> None:
        self._rig = Rig(self.settings)
        if self.settings.body_frame and self._rig.body_from_camera is None and not TFMessage:
            raise InputError("body_frame: without tf2_msgs, body_from_camera must be set too")
        warm_attitude(self.settings)
        self._attitude = self.outlet(msg.Attitude, "startracker/attitude", _DEEP)
        self._pose = self.outlet(PoseWithCovarianceStamped, "startracker/pose", _DEEP)
        self._imu = self.outlet(Imu, "startracker/imu", _DEEP)
        self._prediction = self.outlet(msg.Prediction, "startracker/prediction")
        self._tf = self.outlet(TFMessage, "/tf", _DEEP) if TFMessage and self.options.publish_tf else None
        self._recalibration = Recalibration(self)

    def start(self) -> None:
        self._estimator, self.latest = Estimator(self.settings), Solution()
        self._estimator.body_from_camera = self._rig.body_from_camera
        self._feed = GyroFeed(self, self._estimator.gyro, self._rig.imu_from_camera, self._on_gyro)
        self.listen(msg.Matches, "startracker/matches", self._on_matches)
        self._recalibration.start()

    def _on_gyro(self, *sample: Any) -> None:
        estimator = self._estimator
        if estimator.gyro.add(*sample):
            estimator.filter.keep_up()
            if solution := estimator.between_frames():
                self._publish(solution, from_frame=False)

    def _on_matches(self, message: Any) -> None:
        if message.reason.startswith("lost_track"):  # the deblur node is about to search that frame again
            return
        start, estimator = time.perf_counter(), self._estimator
        stamp, matches = stamp_ns(message.header.stamp), own_messages.matches_of(message)
        self._feed.saw_frame(message.header.frame_id, stamp)
        if self.settings.body_frame and estimator.body_from_camera is None:
            estimator.body_from_camera = self._feed.mountings.between(self.settings.body_frame, message.header.frame_id)
        self.latest = solution = estimator.update(stamp, matches, estimator.predict(stamp, matches.camera))
        solution.time_ms = 1e3 * (message.processing_time + time.perf_counter() - start)
        self._publish(solution, from_frame=True)
        self._prediction.send(own_messages.prediction_fields(estimator.filter.state))
        if estimator.fix:
            self._recalibration.watch(matches, estimator.fix)
        residual = "" if solution.rms_arcsec is None else f"{solution.rms_arcsec:.1f}"
        self.health.values |= {
            "mode": solution.mode.name.lower(),
            "stars": solution.stars_matched,
            "residual (arcsec)": residual,
        }
        self.health.done(time.perf_counter() - start)

    def _publish(self, solution: Solution, from_frame: bool) -> None:
        if self._body_unknown:
            solution = Solution(reason="no_body_frame: its mounting is not known yet", stamp_ns=solution.stamp_ns)
        with_body = self._estimator.body_from_camera is not None
        frame = self.settings.body_frame or ("body" if with_body else self._feed.camera_frame or "")
        self._attitude.send(own_messages.attitude_fields(solution, frame, from_frame))
        if solution.mode == Mode.NONE:
            return
        stamp, quaternion = solution.stamp_ns or 0, solution.quaternion_xyzw
        if self._pose.heard:
            self._pose.send(own_messages.pose_with_covariance_fields(solution))
        if self._imu.heard:
            rate = solution.rate_rad_s, solution.rate_covariance
            self._imu.send(imu_fields(header_fields(stamp, frame), *rate, quaternion, solution.covariance))
        if self._tf and self._tf.heard and frame:
            # TF allows one parent, and the camera or body usually has one. So the sky hangs below it.
            inverse = np.multiply(quaternion or 0, (-1, -1, -1, 1))
            self._tf.send(transform_fields(header_fields(stamp, frame), own_messages.ICRF, inverse))

    @property
    def _body_unknown(self) -> bool:
        return bool(self.settings.body_frame) and self._estimator.body_from_camera is None

    def advice(self) -> dict[str, str]:
        self.health.collect(self._estimator.gyro.faults)
        self.health.collect(self._estimator.filter.faults)
        self.health.values["gyro rate (Hz)"] = f"{self._feed.pulse.rate_hz:.0f}"
        advice = self._feed.advice() | self._recalibration.advice()
        if self.health.frames.silence_s > SILENT_S:
            advice["matches"] = "no matches are coming: see the deblur and identify nodes"
        elif self._body_unknown:
            advice["body"] = (
                f"nothing joins {self.settings.body_frame!r} to the camera: set "
                "body_from_camera, or publish it on /tf_static"
            )
        if self._estimator.filter.doubted and self._feed.pulse.total:
            advice["doubt"] = (
                "the stars contradict the gyro: check imu_from_camera and time_offset_s with `startracker calibrate`"
            )
        return advice


def main() -> int:
    return run_alone(AttitudeNode)
