"""The simulator as a source."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..sim.flight import IMU_FRAME, Flight, Reading
from ..sim.star_camera import Sensor
from ..sky.epoch import epoch_at, is_date, utc_of_stamp
from ..sky.site import Site
from .events import Controls, Event, GyroSample, Mount, Pace, Ranges, Shot

_SHORTEST_S, _GAINS_DB = 1e-5, (0.0, 40.0)


def _obeying(sensor: Sensor, wish: Controls, ranges: Ranges) -> Sensor:
    """Like a device, it clamps what it is asked."""
    exposure_s = float(np.clip(wish.exposure_s, *ranges.exposure_s)) if wish.exposure_s else sensor.exposure_s
    gain_db = float(np.clip(wish.gain, *_GAINS_DB)) if wish.gain >= 0 else sensor.gain_db
    return replace(sensor, exposure_s=exposure_s, gain_db=gain_db)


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

    With `pace` it acts as a device: it obeys the controls, and each frame tells the exposure and gain that it had.

    A frame whose stamp is wrong has its true time as `utc_ns`, if that is a date. Its `truth_ns` is the same moment
    on the gyro's clock, which is later by the gyro's delay.
    """
    camera = flight.star_camera
    first_s = camera.sensor.exposure_s
    ranges = Ranges((min(_SHORTEST_S, first_s), max(1 / frame_hz, first_s)), _GAINS_DB)
    if pace:
        pace.ranges = ranges
    if flight.faults.mounting == "declared":
        yield Mount(IMU_FRAME, frame_id, flight.imu_from_camera)
    for each in flight.arrivals(frame_hz, duration_s):
        if pace and not pace.reach(each.arrival_s):
            return
        stamp_ns = max(0, start_ns + round(each.stamp_s * 1e9))
        if isinstance(each, Reading):
            yield GyroSample(stamp_ns, IMU_FRAME, each.rate_rad_s.tolist(), flight.gyro.declared_variance)
            if pace and pace.controls:
                camera.sensor = _obeying(camera.sensor, pace.controls, ranges)
            continue
        true_ns = start_ns + round(each.time_s * 1e9)
        pixels = flight.frame(each.time_s, epoch_at(utc_of_stamp(true_ns, epoch), site=site))
        utc_ns = true_ns if true_ns != stamp_ns and is_date(true_ns) else None
        truth, truth_ns = flight.attitude(each.time_s), true_ns + round(flight.gyro.delay_s * 1e9)
        shot = Shot(stamp_ns, frame_id, pixels, camera.camera, truth, utc_ns, truth_ns=truth_ns)
        yield shot._replace(exposure_s=camera.sensor.exposure_s, gain=camera.sensor.gain_db) if pace else shot


class Simulation:
    """A source that flies afresh each time it is played, and can say what was true of its latest flight."""

    def __init__(
        self, new_flight: Callable[[], Flight], frame_hz: float, frame_id: str, epoch: str, site: Site | None
    ) -> None:
        self._new_flight, self._frame_hz, self._frame_id = new_flight, frame_hz, frame_id
        self._epoch, self._site = epoch, site
        self.flight, self._start_ns = new_flight(), 0
        self.flight.frame(0.0)  # so that the first real frame does not wait for the catalogue and the kernels

    def __call__(self, pace: Pace) -> Iterator[Event]:
        self.flight, self._start_ns = self._new_flight(), pace.now_ns()
        return fly(self.flight, self._frame_hz, self._frame_id, self._start_ns, self._epoch, pace=pace, site=self._site)

    def time_s(self, stamp_ns: int) -> float:
        """The flight's time at a stamp on the gyro's clock."""
        return (stamp_ns - self._start_ns) / 1e9 - self.flight.gyro.delay_s
