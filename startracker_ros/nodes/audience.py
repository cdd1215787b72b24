"""The demo's onlooker. It hears the attitude and the truth over DDS, as any user's node would."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import Image

from .. import msg
from ..base.algebra import ARCSEC, matrix_of, turn_between
from ..base.jit import Array
from ..formats.own_messages import solution_of
from ..formats.sensor_messages import stamp_ns, xyz
from ..sim.flight import PERIOD_S, SLEW_S
from ..sources.topics import TRUTH


class Audience(Node):
    def __init__(self, namespace: str) -> None:
        super().__init__("audience", namespace=namespace)
        self.errors_arcsec: dict[str, list[float]] = {}
        self.picture: Array | None = None
        self._truths: dict[int, Array] = {}
        self._first_ns, self._time_s, self._printed_s, self._give_up = 0, 0.0, -1.0, math.inf
        self._viewer = None
        self.create_subscription(PoseStamped, TRUTH, self._on_truth, 20)
        self.create_subscription(msg.Attitude, "startracker/attitude", self._on_attitude, 200)

    def finished(self) -> bool:
        self._give_up = min(self._give_up, time.monotonic() + 3 * PERIOD_S)
        return self._time_s > PERIOD_S - 1 or time.monotonic() > self._give_up

    def _on_truth(self, pose: Any) -> None:
        self._truths[stamp_ns(pose.header.stamp)] = matrix_of((*xyz(pose.pose.orientation), pose.pose.orientation.w))

    def _on_picture(self, image: Any) -> None:
        self.picture = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, 3)
        self.destroy_subscription(self._viewer)

    def _on_attitude(self, message: Any) -> None:
        stamp = stamp_ns(message.header.stamp)
        if not message.from_frame or stamp not in self._truths:
            return
        self._first_ns = self._first_ns or stamp
        self._time_s, solution = (stamp - self._first_ns) / 1e9, solution_of(message)
        if not self._viewer and self._time_s > SLEW_S[0] + 2.5:
            self._viewer = self.create_subscription(Image, "startracker/annotated", self._on_picture, 1)
        mode = solution.mode.name.lower()
        line = f"{self._time_s:5.1f}  {mode:13}"
        if solution.quaternion_xyzw and solution.covariance is not None:
            error = math.hypot(*turn_between(self._truths[stamp], matrix_of(solution.quaternion_xyzw))[:2]) / ARCSEC
            bound = 3 * math.sqrt(solution.covariance[0, 0] + solution.covariance[1, 1]) / ARCSEC
            rate = "" if solution.rate_rad_s is None else f"{math.degrees(math.hypot(*solution.rate_rad_s)):.1f}"
            pointing = f"{solution.ra_deg:9.4f} {solution.dec_deg:+8.4f} {solution.roll_deg:8.3f}"
            line += f" {rate:>5} {solution.stars_matched:5} {pointing} {error:7.1f} {bound:6.1f}"
            self.errors_arcsec.setdefault(mode, []).append(error)
        if self._time_s > self._printed_s + 0.95:
            self._printed_s = self._time_s
            print(line, flush=True)
