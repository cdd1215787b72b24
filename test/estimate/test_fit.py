import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import LIST_CAMERA, attitude, error_rad, frame, lists, nees

from startracker_ros import Camera, Tracker
from startracker_ros.sim.star_camera import StarCamera

CALIBRATED = Camera(2048, 2048, LIST_CAMERA.fx, LIST_CAMERA.fy, 1023.5, 1023.5)


@pytest.mark.parametrize("tracker", [{"camera": CALIBRATED}, {"fov_deg": 14.0}, {"fov_deg": 14.5, "sigma_px": 0.3}])
def test_the_covariance_of_lists_matches_their_errors(tracker):
    tracker = Tracker(**tracker)
    assert (
        2.5
        < np.mean(
            [nees(tracker.solve_stars(pixels, flux, size=(2048, 2048)), truth) for truth, pixels, flux in lists(400)]
        )
        < 3.5
    )


def test_the_covariance_of_frames_matches_their_errors():
    assert 2.3 < np.mean([nees(Tracker(fov_deg=16).solve(frame(seed)), attitude(seed)) for seed in range(150)]) < 3.8


def test_equal_weights_give_wahbas_solution():
    _, pixels, flux = lists(1)[0]
    solution = Tracker(CALIBRATED).solve_stars(pixels, flux)
    wahba, _ = Rotation.align_vectors(solution.matches.directions, CALIBRATED.unproject(solution.matches.spots.pixels))
    assert (
        np.abs(error_rad(solution.quaternion_xyzw, wahba.as_matrix())) < 0.1 * np.sqrt(solution.covariance.diagonal())
    ).all()


def test_displaced_stars_do_not_pull_the_attitude():
    tracker, scores = Tracker(CALIBRATED), []
    for truth, pixels, flux in lists(40, magnitude=6.5, noise_px=0.05):
        pixels[:2] += 0.9
        solution = tracker.solve_stars(pixels, flux)
        scores.append((nees(solution, truth), solution.rms_arcsec))
    assert np.mean(scores, axis=0)[0] < 4.5
    assert np.median(scores, axis=0)[1] < 2.0  # the noise alone is 1.8″


def test_pointing_is_the_centre_pixels_with_roll_east_of_north():
    camera = Camera(1280, 960, 4000, 4000, 700, 400)
    pixels, flux = StarCamera(camera).list_stars(attitude(3), noise_px=0.01)
    solution, (centre, above) = (
        Tracker(camera).solve_stars(pixels, flux),
        camera.unproject([[639.5, 479.5], [639.5, 478.5]]) @ attitude(3).T,
    )
    east = np.cross([0, 0, 1], centre)
    assert solution.ra_deg == pytest.approx(np.degrees(np.arctan2(centre[1], centre[0])) % 360, abs=2e-4)
    assert solution.dec_deg == pytest.approx(np.degrees(np.arcsin(centre[2])), abs=2e-4)
    assert solution.roll_deg == pytest.approx(
        np.degrees(np.arctan2(above @ east, above @ np.cross(centre, east))) % 360, abs=2e-3
    )
