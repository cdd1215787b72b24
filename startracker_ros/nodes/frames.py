"""How frames reach a node: by hand within a process, and otherwise in whichever way the driver sends them."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from ..formats import cdr
from ..formats.sensor_messages import exposure_of, stamp_ns
from ..sources.events import Shot
from ..sources.topics import EXPOSURE, IMAGE
from .health import Pulse
from .process import LARGE_FRAMES_PROFILE
from .shell import SAMPLES, SILENT_S, Shell

# By full topic name: the camera nodes of this process, and who takes their frames without serialising them.
local_cameras: set[str] = set()
local_takers: defaultdict[str, list[Callable[[Shot], None]]] = defaultdict(list)

_EXPOSURE_WAIT_S = 0.1  # it is sent before its frame and is far smaller, so by then it is lost
_EXPOSURES_KEPT = 256  # more than the frames that can be on their way


class _Pairing:
    """Gives each frame from another process the exposure of the same stamp, whichever of the two comes first."""

    def __init__(self, node: Shell, take: Callable[[Shot], None]) -> None:
        self._node, self._take, self._topic = node, take, node.resolve_topic_name(EXPOSURE)
        self._told: dict[int, tuple[float, float]] = {}
        self._held: deque[tuple[float, Shot]] = deque()  # each after the time at which it waits no more
        node.listen(Vector3Stamped, EXPOSURE, self._on_exposure, SAMPLES)
        node.every(_EXPOSURE_WAIT_S, self._release)

    def add(self, shot: Shot) -> None:
        wait_s = _EXPOSURE_WAIT_S if self._node.count_publishers(self._topic) else 0.0
        self._held.append((time.monotonic() + wait_s, shot))
        self._release()

    def _on_exposure(self, message: Any) -> None:
        self._told[stamp_ns(message.header.stamp)] = exposure_of(message)
        if len(self._told) > _EXPOSURES_KEPT:
            del self._told[next(iter(self._told))]
        self._release()

    def _release(self) -> None:
        while self._held and (self._held[0][1].stamp_ns in self._told or self._held[0][0] <= time.monotonic()):
            _, shot = self._held.popleft()
            exposure_s, gain = self._told.pop(shot.stamp_ns, (shot.exposure_s, shot.gain))
            self._take(shot._replace(exposure_s=exposure_s, gain=gain))


class FrameFeed:
    """Calls `take` with each `Shot`. The pixels of a message are still in the received buffer."""

    def __init__(self, node: Shell, take: Callable[[Shot], None]) -> None:
        self._node, self._topic, self.pulse = node, node.resolve_topic_name(IMAGE), Pulse()
        self._take, self._subscription = take, None
        self._way: tuple[str, Any] | None = None  # the topic and reliability in use
        self._pairing: _Pairing | None = None  # frames that are handed over bring their exposures
        local_takers[self._topic].append(self._arrived)
        node.undo.callback(local_takers[self._topic].remove, self._arrived)
        node.undo.callback(self._switch, None)
        self._follow_publishers()
        node.every(0.25, self._follow_publishers)

    def _arrived(self, frame: Shot) -> None:
        self.pulse.beat()
        self._take(frame)

    def _follow_publishers(self) -> None:
        """Reliable where the publisher allows it, since best effort loses large frames."""
        if self._topic in local_cameras:
            return self._switch(None)
        for topic in (self._topic, f"{self._topic}/compressed"):
            if publishers := self._node.get_publishers_info_by_topic(topic):
                loose = any(each.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for each in publishers)
                return self._switch((topic, ReliabilityPolicy.BEST_EFFORT if loose else ReliabilityPolicy.RELIABLE))
        return self._switch(self._way or (self._topic, ReliabilityPolicy.RELIABLE))

    def _switch(self, way: tuple[str, Any] | None) -> None:
        if way == self._way:
            return
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._way, self._subscription = way, None
        if way:
            pairing = self._pairing = self._pairing or _Pairing(self._node, self._arrived)
            kind, name = (Image, cdr.IMAGE) if way[0] == self._topic else (CompressedImage, cdr.COMPRESSED_IMAGE)
            callback: Callable[[bytes], None] = self._node.guarded(
                lambda data: pairing.add(Shot.of(cdr.decode(data, name)))
            )
            qos = QoSProfile(depth=self._node.options.queue_frames, reliability=way[1])
            self._subscription = self._node.create_subscription(kind, way[0], callback, qos, raw=True)

    def advice(self, infos_hz: float) -> dict[str, str]:
        """`infos_hz` is the rate of CameraInfo, which is small enough to arrive when frames do not."""
        silent = self.pulse.silence_s > SILENT_S
        published = bool(self._way and self._node.count_publishers(self._way[0]))
        if (
            self._way
            and published
            and self._way[1] == ReliabilityPolicy.BEST_EFFORT
            and (silent or self.pulse.rate_hz < 0.7 * infos_hz)
        ):
            fix = f"make its QoS reliable, or start it with FASTDDS_DEFAULT_PROFILES_FILE={LARGE_FRAMES_PROFILE}"
            return {"qos": f"frames are being lost, since the driver publishes best effort: {fix}"}
        if silent and (published or not self._way):
            return {"frames": f"no frames on {self._topic}, though it has a publisher: is the camera running?"}
        return (
            {"frames": f"no frames: nobody publishes {self._topic}; start a driver or remap the topic"}
            if silent
            else {}
        )
