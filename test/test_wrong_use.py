"""Each wrong use of the public interface raises InputError at once, and the loose ones that work still do."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from support import CAMERA, LIST_CAMERA, attitude, frame, lists, off_arcsec

from startracker_ros import Camera, InputError, Tracker, read_camera, read_image

IMAGE, STARS, SIZE, NOW = frame(), np.array([[10.0, 20.0], [300.0, 40.0]]), (640, 480), 1_783_027_800


def twice(tracker, first, second):
    tracker.track(IMAGE, first)
    tracker.track(IMAGE, second)


WRONG = [
    (lambda t: Tracker("camera.yaml"), "camera_file="),
    (lambda t: Tracker(20), "fov_deg="),
    (lambda t: Tracker(fov=20), "fov_deg"),
    (lambda t: Tracker(fov_deg=[20]), "fov_deg"),
    (lambda t: Tracker(camera_file="absent.yaml"), "absent.yaml"),
    (lambda t: Tracker(method="cnn", cnn_model="absent.onnx"), "absent.onnx"),
    (lambda t: Tracker(imu_from_camera=np.eye(4)), "imu_from_camera"),
    (lambda t: Tracker(imu_from_camera=np.float64(1)), "imu_from_camera"),
    (lambda t: Tracker(epoch="soon"), "soon"),
    (lambda t: Tracker(site=45), "site"),
    (lambda t: t.solve("frame.png"), "read_image"),
    (lambda t: t.solve(None), "not a frame"),
    (lambda t: t.solve([[1, 2], [3]]), "image"),
    (lambda t: t.solve(IMAGE.astype(complex)), "not a frame"),
    (lambda t: t.solve(IMAGE, time=NOW), "time"),
    (lambda t: t.solve(IMAGE, time=date(2026, 7, 2)), "time"),
    (lambda t: t.solve(IMAGE, exposure_s=-1), "exposure_s"),
    (lambda t: t.solve(IMAGE, exposure_s="0.1"), "exposure_s"),
    (lambda t: t.solve(IMAGE, rate_rad_s=0.1, exposure_s=0.1), "rate_rad_s"),
    (lambda t: t.solve(IMAGE, rate_rad_s="abc", exposure_s=0.1), "rate_rad_s"),
    (lambda t: t.solve_stars(None, size=SIZE), "pixels"),
    (lambda t: t.solve_stars([["a", "b"]], size=SIZE), "pixels"),
    (lambda t: t.solve_stars([[1, 2], [3]], size=SIZE), "pixels"),
    (lambda t: t.solve_stars(np.ones((2, 9)), size=SIZE), "pixels"),
    (lambda t: t.solve_stars(STARS, "bright", size=SIZE), "flux"),
    (lambda t: t.solve_stars(STARS, size=(480, 640, 3)), "size"),
    (lambda t: t.solve_stars(STARS, size="640x480"), "size"),
    (lambda t: t.solve_stars(STARS, size=640), "size"),
    (lambda t: t.solve_stars(STARS, size=(640.5, 480)), "width"),
    (lambda t: t.solve_stars(STARS, size=(0, 0)), "size|small"),
    (lambda t: t.solve_stars(STARS), "size"),
    (lambda t: t.add_gyro(NOW + 0.2, [0, 0, 0]), "whole number of nanoseconds"),
    (lambda t: t.add_gyro([0, 0, 0], 10**9), "rate_rad_s"),
    (lambda t: t.add_gyro(10**9, [0, 0]), "rate_rad_s"),
    (lambda t: t.add_gyro(10**9, [0, 0, 0, 1]), "rate_rad_s"),
    (lambda t: t.add_gyro(10**9, [0, 0, 0], np.eye(3)), "variance"),
    (lambda t: t.track(IMAGE, NOW + 0.2), "whole number of nanoseconds"),
    (lambda t: t.track(IMAGE, None), "stamp_ns"),
    (lambda t: t.track(IMAGE, -5), "stamp_ns"),
    (lambda t: t.track(IMAGE, 10**30), "stamp_ns"),
    (lambda t: t.track(10**9, IMAGE), "stamp_ns"),
    (lambda t: twice(t, 1000 * NOW, 1000 * NOW + 200), "only 200"),
    (lambda t: Camera("640", 480, 900, 900, 320, 240), "width"),
    (lambda t: Camera(640, 480, None, 900, 320, 240), "fx"),
    (lambda t: Camera(640, 480, 900, 900, 320, 240, [0.1, 0, 0, 0]), "distortion model"),
    (lambda t: Camera(640, 480, 900, 900, 320, 240, distortion=None), "distortion"),
    (lambda t: Camera.from_fov([640, 480], 20), "width"),
    (lambda t: Camera.from_fov(640, 480, "wide"), "fov_deg"),
    (lambda t: CAMERA.unproject([[1, 2, 3]] * 4), "rows of 2"),
    (lambda t: CAMERA.project([[1, 2]] * 3), "rows of 3"),
    (lambda t: CAMERA.project("up"), "directions"),
    (lambda t: read_image(None), "path"),
    (lambda t: read_image(IMAGE), "path"),
    (lambda t: read_image("a\0b"), "path"),
    (lambda t: read_camera(CAMERA), "path"),
    (lambda t: read_camera(Path(__file__).parent), "directory"),
]


@pytest.mark.parametrize(("use", "named"), WRONG, ids=[f"{n}-{named}" for n, (_, named) in enumerate(WRONG)])
def test_a_wrong_use_is_named(use, named):
    with pytest.raises(InputError, match=named):
        use(Tracker(fov_deg=16))


def test_lists_and_numpys_numbers_and_whole_floats_are_as_good_as_the_plain_types():
    tracker = Tracker(
        Camera(np.int32(640), 480.0, np.float32(CAMERA.fx), CAMERA.fy, 319.5, 239.5, distortion=[[0] * 5])
    )
    tracker.add_gyro(np.int64(10**9), np.zeros(3, np.float32), 0)
    solution = tracker.track(IMAGE.tolist(), (1 + 0.1 * 3) * 1e9)
    assert type(solution.stamp_ns) is int and off_arcsec(solution.quaternion_xyzw, attitude(0)) < 15
    assert CAMERA.unproject((319.5, 239.5)).tolist() == [[0, 0, 1]]

    (truth, pixels, flux), tracker, size = *lists(1), Tracker(fov_deg=LIST_CAMERA.fov_deg), [2048.0, 2048]
    assert off_arcsec(tracker.solve_stars(pixels.tolist(), tuple(flux), size=size).quaternion_xyzw, truth) < 30
    size[0] = None
    with pytest.raises(InputError, match="width"):
        tracker.solve_stars(pixels, flux, size=size)
