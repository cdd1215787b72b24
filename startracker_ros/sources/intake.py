"""Pair each frame with its camera, time, mountings and gyro samples, and name what is wrong.

Every front end hands its events to an intake. A node's own intake hears only the events that its stage needs.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from ..base import clock
from ..base.errors import InputError
from ..formats.sensor_messages import ENCODINGS
from ..formats.transforms import Mountings
from ..motion.forecast import Forecast
from ..motion.gyro import GLANCE_S, Gyro
from ..optics.camera import Camera
from ..records import Frame, Mounts
from ..settings import Settings
from .clocks import ClockWatch
from .events import CameraModel, Event, GyroSample, Mount, Shot, Trouble
from .rig import Rig

_MOST_WAITING = 16  # frames held back for the gyro samples of their exposures


class Intake:
    def __init__(self, settings: Settings, camera: Camera | None = None, encoding: str = "") -> None:
        if encoding and encoding.lower() not in ENCODINGS:
            raise InputError(f"encoding: {encoding!r} is not one of {', '.join(ENCODINGS)}")
        self._settings, self._encoding = settings, encoding
        self.rig, self.gyro = Rig(settings, camera), Gyro(settings)
        self.mounts = Mounts(stored=self.rig.learned)
        self.forecast = Forecast(settings, self.gyro, self.mounts)
        self.faults: Counter[str] = Counter()
        self._mountings, self._clocks = Mountings(), ClockWatch()
        self._imu_frame: str | None = None
        self._camera: Camera | None = None
        self._look_up_mounts()

    def take(self, event: Event) -> bool:
        """Note any event. True for a gyro sample that was of use."""
        if isinstance(event, GyroSample):
            return self._take_sample(event)
        if isinstance(event, Shot):
            self.saw_frame(event.frame_id, self.rig.mid_exposure(event.stamp_ns, event.exposure_s))
        elif isinstance(event, Mount):
            self._mountings.add(*event)
            self._look_up_mounts()
        elif isinstance(event, CameraModel):
            self._report(event.camera)
        else:
            self.faults[f"{event.kind}: {event.detail}"] += 1
        return False

    def saw_frame(self, frame_id: str, stamp_ns: int) -> None:
        """Note a frame's arrival, with its stamp at mid-exposure."""
        if frame_id != self.mounts.camera_frame:
            self.mounts.camera_frame = frame_id
            self._look_up_mounts()
        self._clocks.saw_frame(stamp_ns)

    def awaits_gyro(self, stamp_ns: int, exposure_s: float = 0.0) -> bool:
        """Whether the exposure around this stamp reaches past the latest gyro sample."""
        span_s = max((exposure_s or self.rig.exposure_s) + abs(self.forecast.readout_s), GLANCE_S)
        return self.gyro.sampled_ns < self.forecast.on_gyro_clock(stamp_ns) + span_s * 5e8

    def in_order(self, events: Iterable[Event], has_gyro: bool) -> Iterator[Shot | GyroSample | Trouble]:
        """Take a recording's events, and give each frame once the samples of its exposure are in."""
        waiting: deque[Shot] = deque()
        for event in events:
            while waiting and isinstance(event, Mount):  # it says nothing of the frames before it
                yield waiting.popleft()
            useful = self.take(event)
            if isinstance(event, Shot):
                waiting.append(event._replace(camera=event.camera or self.rig.reported))
            elif isinstance(event, Trouble) or (isinstance(event, GyroSample) and useful):
                yield event
            while waiting and not (has_gyro and len(waiting) <= _MOST_WAITING and self._is_early(waiting[0])):
                yield waiting.popleft()
        yield from waiting

    def _is_early(self, shot: Shot) -> bool:
        return self.awaits_gyro(self.rig.mid_exposure(shot.stamp_ns, shot.exposure_s), shot.exposure_s)

    def frame(self, shot: Shot) -> Frame:
        """The shot's pixels, ready to be searched, with its camera and time."""
        started_s, rig = clock.now(), self.rig
        image, stamp_ns = rig.prepared(shot.pixels(self._encoding)), rig.mid_exposure(shot.stamp_ns, shot.exposure_s)
        if shot.camera:
            self._report(shot.camera)
        camera = rig.camera_for(image.shape[1], image.shape[0])
        if camera is not self._camera and camera != self._camera:
            self._camera = camera
            self.forecast.hear(None)  # its lens terms belong to the old camera
        if rig.reported and not rig.camera and image.shape != (rig.reported.height, rig.reported.width):
            self.faults["CameraInfo ignored: its size is not the frame's"] += 1
        return Frame(
            stamp_ns=stamp_ns,
            frame_id=shot.frame_id,
            image=image,
            camera=camera,
            epoch=rig.epoch(stamp_ns, shot.utc_ns),
            # A device may have clamped what the setting asked, but a file's header may be wrong.
            exposure_s=shot.exposure_s or rig.exposure_s or shot.header_exposure_s,
            spent_s=clock.now() - started_s,
        )

    def keep(self, frame: Frame, found: Camera) -> None:
        """Note the camera with which a stream's frame was identified. Predictions will be for that one."""
        if found is not frame.camera and found != frame.camera and frame.camera == self._camera:
            self.rig.keep(found)
            self._camera = found
            self.forecast.hear(None)

    def add_motion(self, frame: Frame) -> None:
        """Give the frame what is expected of it: an attitude, and the turns during its exposure."""
        frame.prediction = self.forecast.predict(frame.stamp_ns)
        frame.course = self.forecast.course(frame.stamp_ns, frame.exposure_s, frame.prediction)

    def advice(self) -> dict[str, str]:
        """What is wrong at the moment, in words that say what to do."""
        advice = self._clocks.advice()
        if self.mounts.camera_frame is not None and self.mounts.body_missing:
            advice["body"] = (
                f"nothing joins {self._settings.body_frame!r} to the camera: "
                "set body_from_camera, or publish it on /tf_static"
            )
        return advice

    def _report(self, camera: Camera | None) -> None:
        if camera != self.rig.reported:  # an equal one would lose what the present one has worked out
            self.rig.reported = camera

    def _take_sample(self, sample: GyroSample) -> bool:
        if sample.frame_id != self._imu_frame:
            self._imu_frame = sample.frame_id
            self._look_up_mounts()
        self._clocks.saw_sample(sample.stamp_ns)
        return self.gyro.add(sample.stamp_ns, sample.rate_rad_s, sample.variance)

    def _look_up_mounts(self) -> None:
        """A setting or the camera file overrides the transforms."""
        mounts, rig, body_frame = self.mounts, self.rig, self._settings.body_frame
        mounts.imu_from_camera, mounts.body_from_camera = rig.imu_from_camera, rig.body_from_camera
        if self.mounts.camera_frame is not None:
            if rig.imu_from_camera is None and self._imu_frame is not None:
                mounts.imu_from_camera = self._mountings.between(self._imu_frame, self.mounts.camera_frame)
            if rig.body_from_camera is None and body_frame:
                mounts.body_from_camera = self._mountings.between(body_frame, self.mounts.camera_frame)
        mounts.of_body = bool(body_frame) or rig.body_from_camera is not None
        mounts.frame_id = body_frame or ("body" if mounts.of_body else self.mounts.camera_frame or "")
