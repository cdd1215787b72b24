"""The one reader of each kind of recording: images, videos and bags, as events."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..base.errors import InputError
from ..formats.bags import is_bag
from ..formats.config import NodeSettings
from ..formats.images import holds_image, images_in, read_frame
from ..formats.recording import Chooser, Recording, refuse_to_choose
from ..formats.video import open_movie
from ..sky.epoch import is_date, parse_utc
from .events import UNREADABLE, CameraModel, Event, GyroSample, Pace, Shot, Trouble, model_of, mounts_of, moves_of

_UNDATED_START_NS = 10**9  # frames with no date are stamped in simulation time, where zero would mean no stamp
_STILLS_HZ, _UNKNOWN_VIDEO_HZ = 2.0, 10.0


class Recorded(ABC):
    path: Path
    frames: int  # a video's header may have this wrong
    has_gyro = False

    @abstractmethod
    def timed_events(self, lap: int = 0) -> Iterator[tuple[float, Event]]:
        """Each event, after its seconds from the start. `lap` counts the times that all were played before."""

    def events(self) -> Iterator[Event]:
        return (event for _, event in self.timed_events())

    def file_of(self, frame: int) -> Path:
        return self.path

    def play(self, pace: Pace, loop: bool) -> Iterator[Event]:
        """The events in real time."""
        lap = 0
        while True:
            pace.restart()
            for time_s, event in self.timed_events(lap):
                if not pace.reach(time_s):
                    return
                yield event
            if not loop or pace.stop.wait(self._pause_s):
                return
            lap += 1

    _pause_s = 0.1  # between laps


class Stills(Recorded):
    """A dated image is stamped with its date, and the others by their places in the row."""

    def __init__(self, paths: Sequence[Path], options: NodeSettings) -> None:
        self.path, self.frames, self._paths, self._frame_id = paths[0], len(paths), paths, options.frame_id
        self._pause_s = 1 / (options.frame_rate_hz or _STILLS_HZ)

    def file_of(self, frame: int) -> Path:
        return self._paths[frame]

    def timed_events(self, lap: int = 0) -> Iterator[tuple[float, Event]]:
        lap_ns = round(lap * self.frames * self._pause_s * 1e9)
        for index, path in enumerate(self._paths):
            time_s = index * self._pause_s
            try:
                pixels, time, exposure_s = read_frame(path)
            except InputError as error:
                yield time_s, Trouble(UNREADABLE, str(error))
                continue
            utc_ns = parse_utc(time) if time else None
            stamp_ns = utc_ns if utc_ns and is_date(utc_ns) else _UNDATED_START_NS + round(time_s * 1e9)
            shot = Shot(stamp_ns + lap_ns, self._frame_id, pixels, utc_ns=utc_ns, header_exposure_s=exposure_s or 0.0)
            yield time_s, shot


class Video(Recorded):
    def __init__(self, path: Path, options: NodeSettings) -> None:
        try:
            with open_movie(str(path.absolute())) as movie:
                if not any(pixels is not None for pixels in movie.frames()):
                    raise InputError("it holds no frames")
        except InputError as error:
            raise InputError(f"{path}: not a PNG, TIFF, JPEG, BMP, PGM or FITS image, a video or a bag") from error
        self.path, self.frames, self._frame_id = path, max(1, movie.length), options.frame_id
        self._pause_s = 1 / (options.frame_rate_hz or movie.rate_hz or _UNKNOWN_VIDEO_HZ)

    def timed_events(self, lap: int = 0) -> Iterator[tuple[float, Event]]:
        index = 0
        try:
            with open_movie(str(self.path.absolute())) as movie:
                for pixels in movie.frames():
                    stamp_ns = _UNDATED_START_NS + round((lap * self.frames + index) * self._pause_s * 1e9)
                    if pixels is None:
                        yield index * self._pause_s, Trouble(UNREADABLE, f"{self.path}: frame {index} is damaged")
                    else:
                        yield index * self._pause_s, Shot(stamp_ns, self._frame_id, pixels)
                    index += 1
        except InputError as error:
            yield index * self._pause_s, Trouble(UNREADABLE, f"{self.path}: {error}")
        self.frames = index


class BagOfFrames(Recorded):
    """With the stamps as recorded, so that another lap sends time backwards."""

    def __init__(self, path: Path, options: NodeSettings, choose: Chooser) -> None:
        self._recording = recording = Recording(path, options.image_topic, options.imu_topic, choose)
        self.path, self.frames, self.has_gyro = path, recording.frames, bool(recording.imu_topic)

    def timed_events(self, lap: int = 0) -> Iterator[tuple[float, Event]]:
        recording, first_ns = self._recording, None
        # Both were true from the start, though they may have been recorded after the first frame.
        yield from ((0.0, mount) for mount in mounts_of(recording.first_transforms(recording.transform_topics)))
        yield 0.0, CameraModel(recording.first_camera())
        # So that the first frames know which joints to wait for.
        yield from ((0.0, move) for move in moves_of(recording.first_transforms(recording.joint_topics)))
        exposures = recording.exposures()
        for topic, recorded_ns, message in recording.messages():
            if topic in recording.transform_topics:  # latched, so perhaps recorded long before the rest
                yield from ((0.0, mount) for mount in mounts_of(message.transforms))
                continue
            first_ns = recorded_ns if first_ns is None else first_ns
            time_s = (recorded_ns - first_ns) / 1e9
            if topic == recording.imu_topic:
                yield time_s, GyroSample.of(message)
            elif topic in recording.joint_topics:
                yield from ((time_s, move) for move in moves_of(message.transforms))
            elif topic == recording.info_topic:
                yield time_s, model_of(message)
            else:
                shot = Shot.of(message)
                exposure_s, gain = exposures.get(shot.stamp_ns, (shot.exposure_s, shot.gain))
                yield time_s, shot._replace(stamp_ns=shot.stamp_ns or recorded_ns, exposure_s=exposure_s, gain=gain)


def open_recorded(paths: Sequence[Path], options: NodeSettings, choose: Chooser = refuse_to_choose) -> Recorded:
    """Several images, or one image, folder, video or bag."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: No such file or directory")
    if all(map(holds_image, paths)):
        return Stills(paths, options)
    path, *others = paths
    if others:
        raise InputError("several inputs make one stream only if each is an image")
    if is_bag(path):
        return BagOfFrames(path, options, choose)
    if not path.is_dir():
        return Video(path, options)
    if not (images := images_in(path)):
        raise InputError(f"{path}: holds no images, and no .mcap, .db3 or .bag file")
    return Stills(images, options)
