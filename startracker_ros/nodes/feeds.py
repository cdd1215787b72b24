"""Gyro samples and mountings as events, for the two nodes that need them."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import Imu

from ..sources.events import Event, GyroSample, mounts_of
from ..sources.topics import IMU, MOUNTING, TF_STATIC
from .health import Pulse
from .shell import LATCHED, SAMPLES, SILENT_S, Shell

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # ROS from pip has no tf2_msgs
    TFMessage = None


class Feed:
    def __init__(self, node: Shell, take: Callable[[Event], None]) -> None:
        self._node, self._take, self.pulse = node, take, Pulse()
        node.listen(TransformStamped, MOUNTING, lambda stamped: self._on_transforms([stamped]), LATCHED)
        if TFMessage:
            node.listen(TFMessage, TF_STATIC, lambda message: self._on_transforms(message.transforms), LATCHED)
        node.listen(Imu, IMU, self._on_sample, SAMPLES)

    def _on_transforms(self, transforms: Any) -> None:
        for mount in mounts_of(transforms):
            self._take(mount)

    def _on_sample(self, imu: Any) -> None:
        self.pulse.beat()
        self._take(GyroSample.of(imu))

    def advice(self, mounted: bool) -> dict[str, str]:
        """A gyro is expected once it has spoken, has a publisher, or has been given a mounting."""
        if self.pulse.silence_s > SILENT_S and (self.pulse.total or mounted or self._node.count_publishers(IMU)):
            return {"gyro": f"no gyro samples on {self._node.resolve_topic_name(IMU)}: running on stars alone"}
        return {}
