"""Gather calibration data from frames of the sky, whose attitudes nobody knows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..calibrate.sightings import Sighting, sighting_of
from ..detect.stage import Detector
from ..estimate.fit import Fix, fit_attitude
from ..formats.images import read_frame
from ..formats.recording import Recording
from ..formats.sensor_messages import gyro_sample, pixels_of, stamp_ns
from ..formats.text import naming
from ..identify.stage import Identifier
from ..optics.camera import Camera, Focal
from ..records import Matches, Spots
from ..settings import Settings
from ..sky.epoch import Epoch, epoch_at, parse_utc
from ..sources.rig import Rig
from .batch import Job

_MOST_FRAMES = 300  # more add time, and no accuracy that a lens keeps from night to night
_APART = 3 - 3e-6  # the trace of a turn of 0.1°: frames nearer than that repeat each other's errors


class _Frame(NamedTuple):
    spots: Spots
    epoch: Epoch
    stamp_ns: int


@dataclass
class SkyFrames:
    """Keeps each frame's spots, so that they can be identified again with a better camera."""

    settings: Settings
    camera: Camera | None = None
    frames: list[_Frame] = field(default_factory=list)
    gyro: list[tuple[int, float, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._rig = Rig(self.settings)
        self._detector, self._identifier = Detector(self.settings, self._rig.dark), Identifier(self.settings)

    def _camera_for(self, width: int, height: int) -> Camera:
        self.camera = self.camera or self._rig.camera_for(width, height)
        if (width, height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"this frame is {width}×{height}, and the first was {self.camera.width}×{self.camera.height}"
            )
        return self.camera

    def _spots(self, pixels: np.ndarray) -> Spots:
        image = self._detector.prepare(pixels)
        return self._detector.detect(image, self._camera_for(image.shape[1], image.shape[0]))

    def add_job(self, job: Job, size: tuple[int, int] | None, time: str | datetime | None) -> None:
        if job.error:
            raise InputError(job.error)
        with naming(job.path):
            if job.stars:
                self._camera_for(*size or self._rig.size)
                spots = Spots.from_list(job.stars.pixels, job.stars.flux)
            else:
                frame = read_frame(job.path)
                spots, time = self._spots(frame.pixels), time or frame.time
        self.frames.append(_Frame(spots, epoch_at(parse_utc(time) if time else None), 0))

    def add_recording(self, recording: Recording) -> Iterator[None]:
        """Yields after each frame. The stamps are kept without any offset, since that is to be measured."""
        self._rig.reported = recording.first_camera()
        to_middle = Rig(replace(self.settings, camera_file="", dark_file="", time_offset_s=0.0)).mid_exposure
        for topic, _, message in recording.messages():
            if topic == recording.imu_topic:
                stamp, rate, _ = gyro_sample(message)
                if np.isfinite(rate).all() and (not self.gyro or stamp > self.gyro[-1][0]):
                    self.gyro.append((stamp, *rate))
            elif topic == recording.image_topic:
                stamp = to_middle(stamp_ns(message.header.stamp))
                self.frames.append(_Frame(self._spots(pixels_of(message)), self._rig.epoch(stamp), stamp))
                yield

    def solved(self, camera: Camera) -> list[tuple[int, Matches, Fix]]:
        """The stamp, matches and attitude of each frame that `camera` identifies."""
        results = []
        for spots, epoch, stamp in self.frames:
            matches = self._identifier.identify(spots, camera, epoch)
            if not matches.reason and (fix := fit_attitude(matches)):
                results.append((stamp, matches, fix))
                if camera.focal == Focal.UNKNOWN:  # the rest go faster with its field of view
                    ratio = float(np.exp(fix.lens[0]))
                    camera = replace(camera, fx=camera.fx * ratio, fy=camera.fy * ratio, focal=Focal.ROUGH)
        return results


def sightings_of(solved: Iterable[tuple[int, Matches, Fix]]) -> list[Sighting]:
    """Those of distinct pointings."""
    frames, distinct = [(matches, fix) for _, matches, fix in solved], list[tuple[Matches, Fix]]()
    for matches, fix in frames:
        if not distinct or (distinct[-1][1].icrs_from_camera * fix.icrs_from_camera).sum() < _APART:
            distinct.append((matches, fix))
    return [sighting_of(*each) for each in distinct[:: 1 + len(distinct) // (_MOST_FRAMES + 1)]]
