"""The camera node: a device, video, folder, bag or the simulator in; Image and CameraInfo out."""

import threading
import time

from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu

from ..formats.camera_file import read_camera
from ..formats.sensor_messages import time_fields
from ..optics.camera import Camera
from ..sky.epoch import is_date
from ..sources import topics
from ..sources.choose import brings_gyro, open_source
from ..sources.events import CameraModel, Event, GyroSample, Mount, Pace, Shot, Trouble
from .feeds import TFMessage
from .frames import local_cameras, local_takers
from .process import run_alone
from .shell import LATCHED, SILENT_S, Shell


class CameraNode(Shell):
    role = "camera"
    ended = False  # the source has no more to give

    def set_up(self) -> None:
        self.source = open_source(self.settings, self.options)
        self._camera = read_camera(self.settings.camera_file) if self.settings.camera_file else None
        self._outlets = {
            topics.IMAGE: self.outlet(Image, topics.IMAGE, QoSProfile(depth=4)),
            topics.INFO: self.outlet(CameraInfo, topics.INFO),
        }
        self._ticks = None
        self._reported: Camera | None = None  # by the source
        if brings_gyro(self.options.source):
            self._outlets[topics.IMU] = self.outlet(Imu, topics.IMU, QoSProfile(depth=400))
            self._outlets[topics.TRUTH] = self.outlet(PoseStamped, topics.TRUTH)
            self._outlets[topics.MOUNTING] = self.outlet(TransformStamped, topics.MOUNTING, LATCHED)
            if TFMessage:
                self._outlets[topics.TF_STATIC] = self.outlet(TFMessage, topics.TF_STATIC, LATCHED)
            if self.get_parameter("use_sim_time").value:
                self._ticks = self.outlet(Clock, "/clock")
        local_cameras.add(self._outlets[topics.IMAGE].topic)
        self.undo.callback(local_cameras.discard, self._outlets[topics.IMAGE].topic)

    def start(self) -> None:
        pace, self.ended, self._latest_ns = Pace(lambda: self.get_clock().now().nanoseconds), False, 0
        thread = threading.Thread(target=self.guarded(self._play), args=(pace,), daemon=True)
        thread.start()
        self.undo.callback(thread.join, 5.0)  # an unplugged device can hold a read for longer
        self.undo.callback(pace.stop.set)

    def _play(self, pace: Pace) -> None:
        publish = self.guarded(self._publish)
        try:
            for event in self.source(pace):
                publish(event)
        finally:
            self.ended = not pace.stop.is_set()

    def _publish(self, event: Event) -> None:
        start = time.perf_counter()
        if isinstance(event, Trouble):
            self.health.fault(*event)
        if isinstance(event, CameraModel):
            self._reported = event.camera
        if self._ticks and isinstance(event, Shot | GyroSample) and not 0 <= self._latest_ns - event.stamp_ns < 10**9:
            self._latest_ns = event.stamp_ns
            self._ticks.send({"clock": time_fields(event.stamp_ns)})
        if isinstance(event, Shot):
            event = event._replace(camera=self._camera or event.camera or self._reported)
            if event.utc_ns is not None and not is_date(event.utc_ns):
                self.health.fault("date left out", "a stamp cannot hold a date before 2000; give it as `epoch`")
            if take := local_takers.get(self._outlets[topics.IMAGE].topic):
                take(event)
        for topic, fields in topics.messages_of(event, bool(self.options.encoding)):
            if topic in self._outlets and (isinstance(event, Mount) or self._outlets[topic].heard):
                self._outlets[topic].send(fields())
        if isinstance(event, Shot):
            self.health.done(time.perf_counter() - start)

    def advice(self) -> dict[str, str]:
        if self.ended or self.health.frames.silence_s < SILENT_S + 2 / (self.options.frame_rate_hz or 1):
            return {}
        return {"frames": f"no frames from {self.options.source}: check the cable, the name and your permissions"}


def main() -> int:
    return run_alone(CameraNode)
