"""The simulator as a source."""

from collections.abc import Iterator

import numpy as np

from ..sim.flight import IMU_FRAME, Flight, Reading
from ..sky.epoch import epoch_at, is_date, utc_of_stamp
from ..sky.site import Site
from .events import Event, GyroSample, Mount, Pace, Shot


def fly(
    flight: Flight,
    frame_hz: float,
    frame_id: str,
    start_ns: int,
    epoch: str,
    duration_s: float = np.inf,
    pace: Pace | None = None,
    site: Site | None = None,
) -> Iterator[Event]:
    """The simulated flight; without `pace`, as fast as it can be drawn.

    A frame whose stamp is wrong has its true time, which is that of its `truth`, as `utc_ns`, if that is a date.
    """
    if flight.faults.mounting == "declared":
        yield Mount(IMU_FRAME, frame_id, flight.imu_from_camera)
    for each in flight.arrivals(frame_hz, duration_s):
        if pace and not pace.reach(each.arrival_s):
            return
        stamp_ns = max(0, start_ns + round(each.stamp_s * 1e9))
        if isinstance(each, Reading):
            yield GyroSample(stamp_ns, IMU_FRAME, each.rate_rad_s.tolist(), flight.gyro.declared_variance)
            continue
        true_ns = start_ns + round(each.time_s * 1e9)
        pixels = flight.frame(each.time_s, epoch_at(utc_of_stamp(true_ns, epoch), site=site))
        utc_ns = true_ns if true_ns != stamp_ns and is_date(true_ns) else None
        yield Shot(stamp_ns, frame_id, pixels, flight.star_camera.camera, flight.attitude(each.time_s), utc_ns)
