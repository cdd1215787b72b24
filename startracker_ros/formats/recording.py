"""A bag as a star tracker sees it: frames, gyro samples, a camera and mountings."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..optics.camera import Camera
from . import cdr
from .bags import Bag
from .sensor_messages import camera_of_info, exposure_of, stamp_ns

Chooser = Callable[[str, list[str]], str]


def refuse_to_choose(role: str, topics: list[str]) -> str:
    raise InputError(f"the bag has several {role} topics ({', '.join(topics)}); name one with --{role}-topic")


class Recording:
    """Topics are found by type. `choose` settles which, where there are several and none is named."""

    def __init__(
        self, path: Path, image_topic: str = "", imu_topic: str = "", choose: Chooser = refuse_to_choose
    ) -> None:
        self.bag = bag = Bag(path)
        images = bag.topics_of(cdr.IMAGE, cdr.COMPRESSED_IMAGE)
        # Neither image_transport's compressed twin nor our own outputs are another camera or gyro.
        twins = {f"{topic}/compressed" for topic in images}
        self.image_topic = self._one("image", images, twins, image_topic, choose)
        self.imu_topic = (
            "" if imu_topic == "none" else self._one("imu", bag.topics_of(cdr.IMU), set(), imu_topic, choose)
        )
        if not self.image_topic:
            raise InputError(f"{path}: has no Image or CompressedImage topic")
        infos = bag.topics_of(cdr.CAMERA_INFO)
        beside = [topic for topic in infos if self.image_topic.startswith(topic.rpartition("/")[0] + "/")]
        self.info_topic = max(beside, key=len) if beside else infos[0] if len(infos) == len(images) == 1 else ""
        self.frames = sum(count for (topic, _), count in bag.counts.items() if topic == self.image_topic)
        self.transform_topics = [topic for topic in bag.topics_of(cdr.TF) if topic.endswith("tf_static")]
        self.joint_topics = [topic for topic in bag.topics_of(cdr.TF) if topic.rpartition("/")[2] == "tf"]

    def first_transforms(self, topics: list[str]) -> list[Any]:
        """The earliest of each child frame."""
        first: dict[str, Any] = {}
        for _, _, message in self.bag.messages(*topics):
            for each in reversed(message.transforms):
                first.setdefault(each.child_frame_id, each)
        return list(first.values())

    def _one(self, role: str, topics: list[str], twins: set[str], named: str, choose: Chooser) -> str:
        if named:
            with suppress(StopIteration):
                return next(topic for topic in topics if topic.lstrip("/") == named.lstrip("/"))
            raise InputError(f"{self.bag.path}: has no {role} topic {named}; it has {', '.join(topics) or 'none'}")
        ours = tuple(
            f"/startracker/{name}" for name in ("annotated", "annotated/compressed", "focus", "restored", "imu")
        )
        topics = [topic for topic in topics if topic not in twins and not topic.endswith(ours)]
        return choose(role, topics) if len(topics) > 1 else "".join(topics)

    def _first(self, topic: str) -> Any:
        return next((message for _, _, message in self.bag.messages(topic)), None)

    def first_camera(self) -> Camera | None:
        """It may have been recorded after the first frame."""
        info = self._first(self.info_topic)
        with suppress(InputError):
            return info and camera_of_info(info)
        return None

    def exposures(self) -> dict[int, tuple[float, float]]:
        """Seconds and gain by the frame's stamp. Each may have been recorded before its frame, or after."""
        beside = self.image_topic.removesuffix("/compressed").rpartition("/")[0] + "/exposure"
        messages = self.bag.messages(*{beside}.intersection(self.bag.topics_of(cdr.EXPOSURE)))
        return {stamp_ns(message.header.stamp): exposure_of(message) for _, _, message in messages}

    def messages(self) -> Iterator[tuple[str, int, Any]]:
        return self.bag.messages(
            self.image_topic, self.info_topic, self.imu_topic, *self.transform_topics, *self.joint_topics
        )
