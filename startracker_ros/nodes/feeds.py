"""Gyro samples and mountings, for the two nodes that need them."""

from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import Imu

from ..base.jit import Array
from ..formats.sensor_messages import gyro_sample
from ..formats.transforms import Mountings
from ..motion.gyro import LATEST_S, Gyro
from ..sources.topics import IMU, TF_STATIC
from .health import Pulse
from .shell import LATCHED, SAMPLES, SILENT_S, Shell

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # ROS from pip has no tf2_msgs
    TFMessage = None


class GyroFeed:
    """A gyro whose mounting is unknown is left out: a guess would give wrong attitudes."""

    def __init__(self, node: Shell, gyro: Gyro, imu_from_camera: Array | None, take: Callable[..., None]) -> None:
        self._node, self._gyro, self._take = node, gyro, take
        self._fixed, self._mount = imu_from_camera, imu_from_camera
        self._frames: tuple[str, str] | None = None  # those that `_mount` was looked up for
        self._imu_frame, self._frame_ns = "", 0
        self.camera_frame: str | None = None
        self.mountings, self.pulse = Mountings(), Pulse()
        node.listen(Imu, IMU, self._on_sample, SAMPLES)
        if TFMessage:
            node.listen(TFMessage, TF_STATIC, self._on_transforms, LATCHED)

    def saw_frame(self, frame_id: str, stamp_ns: int) -> None:
        self.camera_frame, self._frame_ns = frame_id, stamp_ns - self._gyro.latest_ns if self._gyro.latest_ns else 0

    def _on_transforms(self, message: Any) -> None:
        self.mountings.add(message)
        self._frames = None

    def _on_sample(self, imu: Any) -> None:
        self.pulse.beat()
        self._imu_frame = imu.header.frame_id
        if (
            self._fixed is None
            and self.camera_frame is not None
            and self._frames != (self._imu_frame, self.camera_frame)
        ):
            self._frames = self._imu_frame, self.camera_frame
            self._mount = self.mountings.between(*self._frames)
        if self._mount is not None:
            self._gyro.imu_from_camera = self._mount
            self._take(*gyro_sample(imu))

    def advice(self) -> dict[str, str]:
        if self.pulse.silence_s > SILENT_S:
            expected = self.pulse.total or self._fixed is not None or self._node.count_publishers(IMU)
            return (
                {"gyro": f"no gyro samples on {self._node.resolve_topic_name(IMU)}: running on stars alone"}
                if expected
                else {}
            )
        if self._mount is None and self._frames:
            frames = "{!r} to {!r}".format(*self._frames)
            return {
                "mount": (
                    f"the gyro is left out, since nothing joins {frames}: set "
                    "imu_from_camera, or publish it on /tf_static"
                )
            }
        if abs(self._frame_ns) > LATEST_S * 1e9:
            apart = f"{self._frame_ns / 1e9:+.1f} s"
            return {
                "clocks": (
                    f"the clocks disagree: frames are stamped {apart} from the gyro; "
                    "use one clock, or set time_offset_s"
                )
            }
        return {}
