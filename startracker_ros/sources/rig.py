"""The hardware as the settings describe it: camera, dark frame, mountings and clocks."""

from pathlib import Path

from ..base.algebra import Vector, matrix_of
from ..base.errors import InputError
from ..base.jit import Array
from ..base.limits import check_frame_size
from ..formats.camera_file import CameraFile, read_camera_file
from ..formats.images import read_image
from ..optics.camera import Camera
from ..settings import Settings
from ..sky.epoch import Epoch, epoch_at, utc_of_stamp

_TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}


class Rig:
    def __init__(self, settings: Settings, camera: Camera | None = None) -> None:
        self._settings = settings
        stored = read_camera_file(Path(settings.camera_file)) if settings.camera_file else CameraFile(None)
        self.camera = camera or stored.camera
        self.reported: Camera | None = None  # by the driver; used when nothing else gives a calibration
        self._assumed: Camera | None = None
        self.dark = read_image(settings.dark_file) if settings.dark_file else None
        self.imu_from_camera = _rotation(
            settings.imu_from_camera if any(settings.imu_from_camera) else stored.imu_from_camera
        )
        self.body_from_camera = _rotation(settings.body_from_camera)
        self.orbit_velocity_m_s: Vector | None = None
        offset_s = (settings.time_offset_s or stored.time_offset_s) + _TO_MIDDLE[
            settings.stamp_at
        ] * settings.exposure_s
        self._offset_ns = round(offset_s * 1e9)
        self._latest_ns = 0
        self.epoch(0)  # so that a bad `epoch` setting is reported now

    @property
    def size(self) -> tuple[int, int]:
        if not self.camera:
            raise InputError("a star list needs the frame's size, or a camera file")
        return self.camera.width, self.camera.height

    def camera_for(self, width: int, height: int) -> Camera:
        if self.camera:
            if (width, height) != self.size:
                raise InputError(
                    f"the frame is {width}×{height}, but the camera is {self.camera.width}×{self.camera.height}"
                )
            return self.camera
        if self.reported and (width, height) == (self.reported.width, self.reported.height):
            return self.reported
        if not (self._assumed and width == self._assumed.width and height == self._assumed.height):
            check_frame_size(width, height)
            self._assumed = Camera.from_fov(width, height, self._settings.fov_deg, self._settings.pixel_aspect)
        return self._assumed

    def mid_exposure(self, image_stamp_ns: int) -> int:
        """On the gyro's clock. A stamp of zero is a driver's way to give none, and stays zero."""
        return max(0, image_stamp_ns + self._offset_ns) if image_stamp_ns else 0

    def epoch(self, stamp_ns: int) -> Epoch:
        """A frame with no stamp takes the epoch of the one before it, and so keeps its aberration."""
        self._latest_ns = stamp_ns or self._latest_ns
        return epoch_at(utc_of_stamp(self._latest_ns, self._settings.epoch), self.orbit_velocity_m_s)


def _rotation(quaternion_xyzw: tuple[float, ...]) -> Array | None:
    return matrix_of(quaternion_xyzw) if any(quaternion_xyzw) else None
