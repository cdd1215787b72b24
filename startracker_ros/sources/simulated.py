"""The simulator as a source."""

from collections.abc import Iterator

import numpy as np

from ..sim.flight import IMU_FRAME, Flight
from ..sky.epoch import epoch_at, utc_of_stamp
from .events import Event, GyroSample, Mount, Pace, Shot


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
            yield GyroSample(stamp, IMU_FRAME, rate.tolist(), flight.gyro.variance)
