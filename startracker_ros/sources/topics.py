"""The messages that carry a source's events, on the wire or in a bag."""

from collections.abc import Callable, Iterator

import numpy as np

from ..base.algebra import quaternion_of
from ..formats import cdr
from ..formats.own_messages import pose_fields
from ..formats.sensor_messages import Fields, header_fields, image_fields, imu_fields, info_fields, transform_fields
from ..optics.camera import Camera
from .events import Event, GyroSample, Mount, Shot

IMAGE, INFO, IMU, TRUTH, TF_STATIC = (
    "camera/image_raw",
    "camera/camera_info",
    "imu/data",
    "startracker/truth",
    "/tf_static",
)
KINDS = {
    INFO: cdr.CAMERA_INFO,
    IMAGE: cdr.IMAGE,
    IMU: cdr.IMU,
    TRUTH: "geometry_msgs/msg/PoseStamped",
    TF_STATIC: cdr.TF,
}


def messages_of(event: Event) -> Iterator[tuple[str, Callable[[], Fields]]]:
    """Topics, each with a maker of its message's fields, so that nothing is built for a topic unheard."""
    if isinstance(event, Shot):
        header, (height, width), truth = header_fields(event.stamp_ns, event.frame_id), event.pixels.shape, event.truth
        if truth is not None:
            yield TRUTH, lambda: pose_fields(event.stamp_ns, quaternion_of(truth))
        yield INFO, lambda: info_fields(header, event.camera or Camera.from_fov(width, height))
        yield IMAGE, lambda: image_fields(header, event.pixels)
    elif isinstance(event, GyroSample):
        yield (
            IMU,
            lambda: imu_fields(
                header_fields(event.stamp_ns, event.frame_id), event.rate_rad_s, event.variance * np.eye(3)
            ),
        )
    elif isinstance(event, Mount) and event.imu_frame != event.camera_frame:
        yield (
            TF_STATIC,
            lambda: transform_fields(
                header_fields(0, event.imu_frame), event.camera_frame, quaternion_of(event.imu_from_camera)
            ),
        )
