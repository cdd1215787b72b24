"""The whole per-frame algorithm. The nodes run the same three stages, joined by topics."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from .base import clock
from .base.jit import Array
from .detect.stage import Detector
from .estimate.stage import Estimator
from .identify.stage import Identifier
from .motion.paths import checked_turns, exposure_turns
from .optics.camera import Camera
from .records import Solution, Spots
from .settings import Settings
from .sky.epoch import epoch_at, parse_utc
from .sources.rig import Rig


class Tracker:
    """Frames in, attitudes out. Not to be shared between threads.

    Without `camera`, the setting `camera_file` or `fov_deg` describes it; with neither, the field of view is
    found from the stars. Every keyword is a setting: see docs/settings.md.
    """

    def __init__(self, camera: Camera | None = None, **settings: Any) -> None:
        self._settings = Settings.of(settings)
        self._rig = Rig(self._settings, camera)
        self._detector = Detector(self._settings, self._rig.dark)
        self._identifier = Identifier(self._settings)
        self._estimator = Estimator(self._settings)
        self._estimator.body_from_camera = self._rig.body_from_camera
        if self._rig.imu_from_camera is not None:
            self._estimator.gyro.imu_from_camera = self._rig.imu_from_camera

    def solve(
        self,
        image: Array,
        *,
        time: str | datetime | None = None,
        rate_rad_s: Sequence[float] | None = None,
        exposure_s: float | None = None,
    ) -> Solution:
        """The attitude of one frame on its own. `rate_rad_s` is about the camera's axes; `time` is UTC."""
        turns = None if rate_rad_s is None else checked_turns(rate_rad_s, exposure_s or self._settings.exposure_s)
        epoch, start = epoch_at(None if time is None else parse_utc(time)), clock.now()
        image = self._detector.prepare(image)
        camera = self._rig.camera_for(image.shape[1], image.shape[0])
        spots = self._detector.detect(image, camera, turns)
        solution = self._estimator.solve(self._identifier.identify(spots, camera, epoch))
        return _finished(solution, spots, start)

    def solve_stars(
        self,
        pixels: Array,
        flux: Array | None = None,
        *,
        size: tuple[int, int] | None = None,
        time: str | datetime | None = None,
    ) -> Solution:
        """The attitude of a list of centroids (n, 2), in a frame of `size` (width, height)."""
        epoch, start = epoch_at(None if time is None else parse_utc(time)), clock.now()
        spots, camera = Spots.from_list(pixels, flux), self._rig.camera_for(*size or self._rig.size)
        solution = self._estimator.solve(self._identifier.identify(spots, camera, epoch))
        return _finished(solution, spots, start)

    def add_gyro(self, stamp_ns: int, rate_rad_s: Sequence[float], variance: float = 0.0) -> None:
        """One sample about the gyro's axes. Give those of an exposure before its frame."""
        if self._estimator.gyro.add(stamp_ns, rate_rad_s, variance):
            self._estimator.filter.keep_up()

    def track(self, image: Array, stamp_ns: int) -> Solution:
        """The filtered attitude at the middle of the exposure, for the next frame of a stream."""
        start = clock.now()
        image, stamp_ns = self._detector.prepare(image), self._rig.mid_exposure(stamp_ns)
        camera, epoch = self._rig.camera_for(image.shape[1], image.shape[0]), self._rig.epoch(stamp_ns)
        prediction = self._estimator.predict(stamp_ns, camera)
        turns = exposure_turns(self._estimator.gyro, stamp_ns, self._settings.exposure_s, prediction)

        spots = self._detector.detect(image, camera, turns, prediction, epoch)
        matches = self._identifier.identify(spots, camera, epoch, prediction)
        if matches.reason and spots.searched_px2:
            spots = self._detector.detect(image, camera, turns)
            matches = self._identifier.identify(spots, camera, epoch, prediction)
        return _finished(self._estimator.update(stamp_ns, matches, prediction), spots, start)

    def latest(self) -> Solution:
        """The attitude at the latest gyro sample, or of the latest frame if that is newer."""
        return self._estimator.between_frames() or self._estimator.latest


def _finished(solution: Solution, spots: Spots, start: float) -> Solution:
    solution.spots, solution.time_ms = spots, 1e3 * (clock.now() - start)
    return solution
