"""Run the tracker over a recording, in the order of its stamps and with a bounded number of frames in memory."""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

from ..base.errors import InputError
from ..formats.recording import Recording
from ..formats.sensor_messages import camera_of_info, gyro_sample, pixels_of, stamp_ns
from ..records import Solution
from ..tracker import Tracker

log = logging.getLogger(__name__)
_MOST_WAITING = 16  # frames held back for the gyro samples of their exposures


class Replay(Tracker):
    def __init__(self, recording: Recording, encoding: str = "", **settings: Any) -> None:
        super().__init__(**settings)
        self._recording, self._encoding = recording, encoding
        self._rig.reported = recording.first_camera()
        self.frame_id = self._settings.body_frame or recording.camera_frame
        self.bad_frames = 0
        self._faults: Counter[str] = Counter()

        mount = self._rig.imu_from_camera if self._rig.imu_from_camera is not None else recording.imu_from_camera()
        self._fusing = bool(recording.imu_topic) and mount is not None
        if mount is not None:
            self._estimator.gyro.imu_from_camera = mount
        elif recording.imu_topic:
            frames = f"{recording.imu_frame!r} and {recording.camera_frame!r}"
            log.warning(
                "leaving the gyro out: /tf_static does not join %s; run `startracker calibrate` on the bag", frames
            )
        if self._settings.body_frame and self._rig.body_from_camera is None:
            self._estimator.body_from_camera = recording.mountings.between(
                self._settings.body_frame, recording.camera_frame
            )
            if self._estimator.body_from_camera is None:
                raise InputError(f"body_frame: /tf_static does not join {self._settings.body_frame!r} to the camera")

    @property
    def faults(self) -> Counter[str]:
        return self._faults + self._estimator.gyro.faults + self._estimator.filter.faults

    def solutions(self) -> Iterator[Solution]:
        """One for each frame."""
        recording, gyro, half_exposure_ns = self._recording, self._estimator.gyro, self._settings.exposure_s * 5e8
        waiting: deque[tuple[int, Any]] = deque()
        for topic, recorded_ns, message in recording.messages():
            if topic == recording.image_topic:
                waiting.append((stamp_ns(message.header.stamp) or recorded_ns, message))
            elif topic == recording.imu_topic and self._fusing:
                self.add_gyro(*gyro_sample(message))
            elif topic == recording.info_topic:
                self._take_info(message)
            while waiting and (
                not self._fusing
                or len(waiting) > _MOST_WAITING
                or gyro.latest_ns >= self._rig.mid_exposure(waiting[0][0]) + half_exposure_ns
            ):
                yield self._frame(*waiting.popleft())
        while waiting:
            yield self._frame(*waiting.popleft())

    def _take_info(self, info: Any) -> None:
        try:
            camera = camera_of_info(info)
        except InputError as error:
            camera = None
            self._faults[f"unusable CameraInfo: {error}"] += 1
        if camera != self._rig.reported:
            self._rig.reported = camera

    def _frame(self, stamp: int, image: Any) -> Solution:
        try:
            return self.track(pixels_of(image, self._encoding), stamp)
        except InputError as error:
            self.bad_frames += 1
            return Solution(reason=f"bad_input: {error}", stamp_ns=self._rig.mid_exposure(stamp))
