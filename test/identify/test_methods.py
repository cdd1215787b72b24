import math

import numpy as np
import pytest
from support import LIST_CAMERA, error_rad, is_real_answer, lists, needs_real_sky, off_arcsec, real_entries

from startracker_ros import Camera, Tracker, read_image
from startracker_ros.settings import METHODS

SIZE = (2048, 2048)
RNG = np.random.default_rng(0)


def share_solved(tracker, frames, size=SIZE, fov_deg=14.5):
    """Fails at once on a wrong answer."""
    solved = 0
    for truth, pixels, flux in frames:
        if (solution := tracker.solve_stars(pixels, flux, size=size)).solved:
            assert off_arcsec(solution.quaternion_xyzw, truth) < 36 * fov_deg
            assert abs(error_rad(solution.quaternion_xyzw, truth)[2]) < math.radians(1)
            assert solution.false_match_probability <= 1e-6
            solved += 1
    return solved / len(frames)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_stars_by_itself_with_a_field_5_percent_off(method):
    tracker, frames = Tracker(fov_deg=15.2, method=method, time_limit_s=10), lists(40)
    assert share_solved(tracker, frames) >= 0.95
    assert tracker.solve_stars(*frames[0][1:], size=SIZE).method == method.replace("auto", "quad")


@pytest.mark.parametrize("method", METHODS)
def test_a_mirrored_frame_is_solved_and_flagged(method):
    truth, pixels, flux = lists(1)[0]
    solution = Tracker(fov_deg=14.5, method=method, time_limit_s=10).solve_stars(
        pixels * (-1, 1) + (2047, 0), flux, size=SIZE
    )
    assert solution.mirrored
    assert off_arcsec(solution.quaternion_xyzw, truth) < 15


@pytest.mark.parametrize("method", METHODS)
def test_random_points_are_never_solved(method):
    tracker = Tracker(fov_deg=14.5, method=method, time_limit_s=0.1)
    for count in range(4, 44, 3):
        assert tracker.solve_stars(RNG.random((count, 2)) * 2047, RNG.random(count), size=SIZE).reason.startswith(
            ("no_match", "timed_out")
        )


def test_the_false_match_bound_holds_where_it_is_loose_enough_to_test():
    tracker = Tracker(
        Camera(*SIZE, LIST_CAMERA.fx, LIST_CAMERA.fy, 1023.5, 1023.5), method="quad", false_match_limit=1e-3
    )
    assert sum(tracker.solve_stars(RNG.random((6, 2)) * 2047, RNG.random(6)).solved for _ in range(3000)) <= 3


@pytest.mark.parametrize(
    ("conditions", "settings"),
    [
        ({"false_stars": 50}, {}),
        ({"noise_px": 5.0}, {"sigma_px": 5}),
        ({"noise_px": 2.5}, {}),
        ({"noise_magnitude": 0.5}, {}),
        ({"magnitude": 5.2}, {}),
    ],
    ids=["50 false stars", "5 px of noise", "noise that nobody stated", "magnitude noise", "few stars"],
)
def test_the_default_survives(conditions, settings):
    assert share_solved(Tracker(fov_deg=14.5, time_limit_s=10, **settings), lists(25, **conditions)) >= 0.95


@pytest.mark.parametrize(("fov_deg", "magnitude"), [(5, 8.0), (11, 6.5), (30, 5.0), (70, 4.0)])
@pytest.mark.parametrize("told", [True, False])
def test_any_field_solves_with_distortion_that_nobody_declared(fov_deg, magnitude, told):
    pinhole = Camera.from_fov(1280, 960, fov_deg)
    barrel = Camera(1280, 960, pinhole.fx, pinhole.fy, pinhole.cx, pinhole.cy, "plumb_bob", (-0.03 / pinhole.reach**2,))
    assert (
        share_solved(
            Tracker(fov_deg=told * fov_deg, time_limit_s=10),
            lists(20, barrel, magnitude=magnitude),
            (1280, 960),
            fov_deg,
        )
        >= 0.95
    )


def test_hausdorff_needs_no_focal_length_and_the_others_say_that_they_do():
    assert share_solved(Tracker(method="hausdorff", time_limit_s=10), lists(10)) == 1
    assert Tracker(method="lsh").solve_stars(*lists(1)[0][1:], size=SIZE).reason.startswith("needs_fov")


def test_a_monitor_with_the_wrong_brightness_order_and_scale_solves_under_a_calibration():
    camera = Camera(*SIZE, 1.03 * LIST_CAMERA.fx, 1.03 * LIST_CAMERA.fy, 1023.5, 1023.5)
    frames = [(truth, pixels, RNG.permutation(flux)) for truth, pixels, flux in lists(20, noise_px=1.0)]
    assert share_solved(Tracker(camera, time_limit_s=10), frames) >= 0.95


@pytest.mark.parametrize("magnitude", [6.0, 8.5, 12.0])
def test_lists_without_flux_solve_however_long(magnitude):
    frames = [(truth, pixels, None) for truth, pixels, _ in lists(8, magnitude=magnitude)]
    assert share_solved(Tracker(fov_deg=14.5, time_limit_s=10), frames) >= 0.85


def test_thousands_of_faint_detections_do_not_matter():
    frames = [
        (truth, np.r_[pixels, RNG.random((5000, 2)) * 2047], np.r_[flux, RNG.random(5000) * flux.min()])
        for truth, pixels, flux in lists(10)
    ]
    assert share_solved(Tracker(fov_deg=14.5), frames) == 1


@needs_real_sky
@pytest.mark.parametrize("told", [True, False])
def test_every_real_sky_is_solved_and_no_starless_frame(told):
    for entry in real_entries():
        solution = Tracker(fov_deg=told * float(f"{entry['hfov_deg']:.2g}")).solve(read_image(entry["path"]))
        assert solution.solved == (entry["kind"] == "sky"), entry["file"]
        if solution.solved:
            assert is_real_answer(solution.quaternion_xyzw, entry), entry["file"]
            assert solution.fov_deg == pytest.approx(entry["hfov_deg"], rel=0.015)


@needs_real_sky
@pytest.mark.parametrize(("method", "narrowest_deg"), [("pyramid", 5), ("lsh", 5), ("hausdorff", 5), ("cnn", 12)])
def test_each_method_solves_most_real_frames_in_its_range(method, narrowest_deg):
    entries, solved = (
        [entry for entry in real_entries() if entry["kind"] == "sky" and entry["hfov_deg"] > narrowest_deg],
        0,
    )
    for entry in entries:
        solution = Tracker(fov_deg=float(f"{entry['hfov_deg']:.2g}"), method=method, time_limit_s=3).solve(
            read_image(entry["path"])
        )
        assert not solution.solved or is_real_answer(solution.quaternion_xyzw, entry)
        solved += solution.solved
    assert solved > 0.8 * len(entries)
