"""Matches that are true, but too weak to prove it, are refused."""

import numpy as np
import pytest
from support import CAMERA, LIST_CAMERA, attitude, lists

from startracker_ros import Tracker
from startracker_ros.sim.star_camera import Sensor, StarCamera


@pytest.mark.parametrize(("settings", "limit"), [({}, 1e-6), ({"false_match_limit": 1e-9}, 1e-9)])
def test_lost_in_space_a_match_just_short_of_the_limit_is_refused(settings, limit):
    lenient = Tracker(fov_deg=14.5, false_match_limit=1e-3, time_limit_s=0.05)
    strict = Tracker(fov_deg=14.5, time_limit_s=0.05, **settings)
    size, refused, accepted = (LIST_CAMERA.width, LIST_CAMERA.height), 0, 0
    for _, pixels, flux in lists(12, noise_px=1.0):
        for count in (4, 5, 6):
            brightest = np.argsort(-flux)[:count]
            weak, solution = (
                each.solve_stars(pixels[brightest], flux[brightest], size=size) for each in (lenient, strict)
            )
            assert not solution.solved or solution.false_match_probability <= limit
            accepted += solution.solved
            refused += weak.solved and not solution.solved
    assert accepted >= 3
    assert refused >= 3


def test_in_tracking_one_star_is_believed_only_if_chance_would_seldom_put_a_spot_there():
    simulator, rng = StarCamera(CAMERA, Sensor(hot_pixels=0)), np.random.default_rng(0)
    sky = simulator.expose(attitude(3))
    pixels, flux = simulator.list_stars(attitude(3), magnitude=7.0, noise_px=0, noise_magnitude=0)
    y, x = np.indices(sky.shape)
    chances = []
    for star_x, star_y in pixels[np.argsort(-flux)[:36:3]]:
        tracker = Tracker(CAMERA)
        for step in range(70):
            tracker.add_gyro(10**9 + step * 10**7, (0.0, 0.0, 0.0))
        for step in range(1, 5):
            assert tracker.track(sky, 10**9 + step * 10**8).solved
        lone = 800 * np.exp(-((x - star_x) ** 2 + (y - star_y) ** 2) / (2 * 0.9**2)) + rng.normal(64, 4, sky.shape)
        solution = tracker.track(lone.astype(np.uint16), 10**9 + 5 * 10**8)
        chances.append(solution.false_match_probability if solution.solved else None)
    believed = [chance for chance in chances if chance is not None]
    assert 0 < len(believed) < len(chances)
    assert max(believed) <= 1e-3
