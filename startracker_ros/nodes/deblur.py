"""The deblur node: frames and gyro samples in, centroids out."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import String

from .. import msg
from ..base.errors import InputError
from ..base.jit import Array
from ..detect.stage import Detector
from ..formats import own_messages
from ..formats.camera_file import parse_camera_file
from ..formats.sensor_messages import (
    ENCODINGS,
    Fields,
    camera_of_info,
    header_fields,
    image_fields,
    pixels_of,
    stamp_ns,
)
from ..motion.gyro import Gyro
from ..motion.paths import exposure_turns
from ..optics.camera import Camera
from ..records import Prediction, Spots
from ..reports.annotate import annotated
from ..sources.events import Shot
from ..sources.rig import Rig
from ..sources.topics import INFO
from .frames import FrameIntake
from .gyro_feed import GyroFeed
from .health import Pulse
from .process import run_alone
from .shell import LATCHED, SAMPLES, Shell
from .warm_up import warm_deblur

_GYRO_WAIT_S = 0.05


class _Exposure(NamedTuple):
    """A frame that has been searched, kept until its matches are known."""

    header: Fields
    stamp_ns: int
    image: Array
    camera: Camera
    turns: Array | None
    prediction: Prediction | None
    spots: Spots | None = None


class DeblurNode(Shell):
    role = "deblur"

    def set_up(self) -> None:
        if self.options.encoding and self.options.encoding.lower() not in ENCODINGS:
            raise InputError(f"encoding: {self.options.encoding!r} is not one of {', '.join(ENCODINGS)}")
        self._rig = Rig(self.settings)
        self._detector = Detector(self.settings, self._rig.dark)
        warm_deblur(self.settings)
        self._stars = self.outlet(msg.Stars, "startracker/stars")
        self._predicted = self.outlet(msg.Stars, "startracker/predicted_stars")
        self._restored = self.outlet(Image, "startracker/restored", QoSProfile(depth=2))
        self._annotated = self.outlet(Image, "startracker/annotated", QoSProfile(depth=2))

    def start(self) -> None:
        self._gyro, self._sampled, self._infos = Gyro(self.settings), threading.Condition(), Pulse()
        self._states: deque[Prediction] = deque(maxlen=8)
        self._searched: deque[_Exposure] = deque(maxlen=3)
        self.undo.callback(self._searched.clear)
        self._painter = self.worker(self._paint, counted=False)
        self._worker = self.worker(self._work)
        self._feed = GyroFeed(self, self._gyro, self._rig.imu_from_camera, self._on_gyro)
        self.listen(CameraInfo, INFO, self._on_info, SAMPLES)
        self.listen(msg.Prediction, "startracker/prediction", self._on_prediction)
        self.listen(msg.Matches, "startracker/matches", self._on_matches)
        self.listen(String, "startracker/calibration", self._on_calibration, LATCHED)
        self._intake = FrameIntake(self, lambda frame: self._worker.put((time.perf_counter(), frame)))

    def _on_gyro(self, *sample: Any) -> None:
        with self._sampled:
            self._gyro.add(*sample)
            self._gyro.faults.clear()  # the attitude node reports them
            self._sampled.notify()

    def _on_info(self, info: Any) -> None:
        self._infos.beat()
        if (camera := camera_of_info(info)) != self._rig.reported:
            self._rig.reported = camera

    def _on_calibration(self, text: Any) -> None:
        self._rig.camera = parse_camera_file(text.data).camera

    def _on_prediction(self, message: Any) -> None:
        state = own_messages.prediction_of(message)
        with self._sampled:
            if not state or (self._states and state.stamp_ns < self._states[-1].stamp_ns):
                self._states.clear()
            if state:
                self._states.append(state)

    def _on_matches(self, message: Any) -> None:
        exposure = next(
            (each for each in reversed(list(self._searched)) if each.stamp_ns == stamp_ns(message.header.stamp)), None
        )
        if exposure and exposure.spots and exposure.spots.searched_px2 and message.reason.startswith("lost_track"):
            self._worker.put((time.perf_counter(), exposure))
        elif exposure and self._annotated.heard:
            self._painter.put((exposure, message))

    def _work(self, item: tuple[float, Any]) -> None:
        arrived, frame = item
        again = isinstance(frame, _Exposure)  # its windows held the wrong stars, so search all of it
        exposure = frame if again else self._expose(frame)
        start, (header, stamp, image, camera, turns, prediction, _) = time.perf_counter(), exposure
        spots = self._detector.detect(image, camera, turns, None if again else prediction, self._rig.epoch(stamp))
        self._searched.append(exposure._replace(spots=spots))
        self._stars.send(own_messages.stars_fields(header, spots, camera, prediction, time.perf_counter() - start))
        if prediction and not again and self._predicted.heard:
            self._predicted.send(own_messages.stars_fields(header, self._detector.predicted, camera, prediction, 0.0))
        if self._detector.restored is not None and self._restored.heard:
            self._restored.send(image_fields(header, self._detector.restored))
        self.health.values |= {"stars": len(spots), "hot pixels learned": len(self._detector.defects.known)}
        self.health.done(time.perf_counter() - arrived)

    def _expose(self, frame: Any) -> _Exposure:
        """Gather what is known of a frame, waiting a moment for the last gyro samples of its exposure."""
        if not isinstance(frame, Shot):
            frame = Shot(stamp_ns(frame.header.stamp), frame.header.frame_id, pixels_of(frame, self.options.encoding))
        elif frame.camera:
            self._rig.reported = frame.camera
        image, stamp, gyro = self._detector.prepare(frame.pixels), self._rig.mid_exposure(frame.stamp_ns), self._gyro
        camera, end_ns = self._rig.camera_for(image.shape[1], image.shape[0]), stamp + self.settings.exposure_s * 5e8
        if self._rig.reported and camera is not self._rig.reported and not self._rig.camera:
            self.health.fault("CameraInfo ignored", "its size is not the frame's")
        with self._sampled:
            if gyro.covers(stamp) and not self._worker.behind:
                self._sampled.wait_for(lambda: gyro.latest_ns >= end_ns, _GYRO_WAIT_S)
            self._feed.saw_frame(frame.frame_id, stamp)
            prediction = gyro.predict(
                next((state for state in reversed(self._states) if state.stamp_ns <= stamp), None), stamp
            )
            turns = exposure_turns(gyro, stamp, self.settings.exposure_s, prediction)
        return _Exposure(header_fields(stamp, frame.frame_id), stamp, image, camera, turns, prediction)

    def _paint(self, item: tuple[_Exposure, Any]) -> None:
        exposure, message = item
        caption = message.reason or f"{len(message.hip)} stars, by {message.method}"
        picture = annotated(exposure.image, exposure.spots, own_messages.matches_of(message), caption)
        self._annotated.send(image_fields(exposure.header, picture))

    def advice(self) -> dict[str, str]:
        return self._intake.advice(self._infos.rate_hz)


def main() -> int:
    return run_alone(DeblurNode)
