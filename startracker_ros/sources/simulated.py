"""Sources that play images, a bag or the simulator in real time."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..formats.config import NodeSettings
from ..formats.images import read_image
from ..formats.recording import Recording
from ..formats.sensor_messages import gyro_sample, pixels_of, stamp_ns
from ..sim.flight import IMU_FRAME, Flight
from ..sky.epoch import epoch_at, utc_of_stamp
from .events import Event, GyroSample, Mount, Pace, Shot, Trouble


def play_images(paths: list[Path], options: NodeSettings, pace: Pace) -> Iterator[Event]:
    for index, path in enumerate(cycle(paths) if options.loop else paths):
        try:
            pixels = read_image(path)
        except InputError as error:
            pixels = None
            yield Trouble("unreadable image", str(error))
        if not pace.reach(index / (options.frame_rate_hz or 2.0)):
            return
        if pixels is not None:
            yield Shot(pace.now_ns(), options.frame_id, pixels)


def play_bag(recording: Recording, options: NodeSettings, pace: Pace) -> Iterator[Event]:
    """With the stamps as recorded, so that a loop sends time backwards."""
    camera, mount = recording.first_camera(), recording.imu_from_camera()
    if recording.imu_topic and mount is not None:
        yield Mount(recording.imu_frame, recording.camera_frame, mount)
    while True:
        first_ns = None
        for topic, recorded_ns, message in recording.messages():
            if first_ns is None:
                first_ns = recorded_ns
                pace.restart()
            if not pace.reach((recorded_ns - first_ns) / 1e9):
                return
            if topic == recording.imu_topic:
                stamp, rate, variance = gyro_sample(message)
                yield GyroSample(stamp, recording.imu_frame, np.array(rate), variance)
            elif topic == recording.image_topic:
                try:
                    yield Shot(stamp_ns(message.header.stamp), recording.camera_frame, pixels_of(message), camera)
                except InputError as error:
                    yield Trouble("unreadable image", str(error))
        if not options.loop or pace.stop.wait(0.1):
            return


def fly(
    flight: Flight,
    frame_hz: float,
    frame_id: str,
    start_ns: int,
    epoch: str,
    duration_s: float = np.inf,
    pace: Pace | None = None,
) -> Iterator[Event]:
    """The simulated flight; without `pace`, as fast as it can be drawn."""
    yield Mount(IMU_FRAME, frame_id, flight.imu_from_camera)
    for time_s, is_frame in flight.schedule(frame_hz, duration_s):
        if pace and not pace.reach(time_s):
            return
        stamp = start_ns + round(time_s * 1e9)
        if is_frame:
            pixels = flight.frame(time_s, epoch_at(utc_of_stamp(stamp, epoch)))
            yield Shot(stamp, frame_id, pixels, flight.star_camera.camera, flight.attitude(time_s))
        else:
            rate = flight.gyro.measure(flight.imu_from_camera @ flight.rate(time_s))
            yield GyroSample(stamp, IMU_FRAME, rate, flight.gyro.variance)
