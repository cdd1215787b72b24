"""From the `source` setting to a stream of events."""

from collections.abc import Callable, Iterator
from pathlib import Path

import cv2

from ..base.errors import InputError
from ..formats.bags import is_bag
from ..formats.config import NodeSettings
from ..formats.images import images_in, is_image
from ..formats.recording import Recording
from ..settings import Settings
from ..sim.flight import Flight, configured_flight
from .capture import is_live, open_capture, play_live, play_video
from .events import Event, Pace
from .stored import fly, play_bag, play_images

Source = Callable[[Pace], Iterator[Event]]


def open_source(settings: Settings, options: NodeSettings) -> Source:
    """Checks and prepares what it can now. The result may be played any number of times."""
    source, path = options.source, Path(options.source).expanduser()
    if not source:
        raise InputError("source: name a device, video, stream, image, folder, bag, or `sim`")
    if source == "sim":

        def flight() -> Flight:
            return configured_flight(settings, options.width, options.height, options.seed, options.gyro_rate_hz)

        flight().frame(0.0)
        return lambda pace: fly(
            flight(), options.frame_rate_hz or 5.0, options.frame_id, pace.now_ns(), settings.epoch, pace=pace
        )
    if " ! " in source and not cv2.videoio_registry.hasBackend(cv2.CAP_GSTREAMER):
        raise InputError("source: this OpenCV was built without GStreamer, as pip's is; use your system's")
    if is_live(source):
        return lambda pace: play_live(options, settings.exposure_s, pace)
    if not path.exists():
        raise InputError(f"source: {path}: No such file or directory")
    if is_bag(path):
        recording = Recording(path, options.image_topic, options.imu_topic)
        return lambda pace: play_bag(recording, options, pace)
    if path.is_dir() or is_image(path):
        if not (images := images_in(path) if path.is_dir() else [path]):
            raise InputError(f"source: {path} holds no images")
        return lambda pace: play_images(images, options, pace)
    if not open_capture(source).grab():
        raise InputError(f"source: {path} is not a video that OpenCV can read")
    return lambda pace: play_video(options, pace)


def is_recorded(source: str) -> bool:
    """Whether the source brings its own gyro and its own time."""
    return source == "sim" or (not is_live(source) and is_bag(Path(source).expanduser()))
