import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ARCSEC, CAMERA, LIST_CAMERA, attitude, error_rad, nees, off_arcsec, write_lists

from startracker_ros import Solution, Tracker
from startracker_ros.estimate.ground import Ground
from startracker_ros.settings import Settings
from startracker_ros.sim.star_camera import StarCamera
from startracker_ros.sky.epoch import epoch_at, parse_utc

DATE, SITE = "2026-03-09T22:10:47", "-30.2,-70.7,2700"
UTC_NS = parse_utc(DATE)


def aimed(azimuth_deg, altitude_deg):
    """enu_from_camera, with some roll."""
    return Rotation.from_euler("ZXZ", [-azimuth_deg, altitude_deg - 90, 37], degrees=True).as_matrix()


def view(enu_from_camera, seed=0, **settings):
    """The true attitude, and the stars that it shows."""
    site = Settings(**settings).ground_site()
    truth = site.enu_from_icrs(UTC_NS).T @ enu_from_camera
    simulator = StarCamera(LIST_CAMERA, seed=seed)
    return truth, simulator.list_stars(truth, noise_px=0.05, epoch=epoch_at(UTC_NS, site=site))


@pytest.mark.parametrize(("site", "azimuth_deg"), [(SITE, 290.0), ("48.1,11.6,520", 40.0)])
def test_a_site_removes_refraction_and_gives_the_bodys_attitude_on_the_horizon(site, azimuth_deg):
    enu_from_camera, body_from_camera = aimed(azimuth_deg, 20.0), attitude(3)
    truth, stars = view(enu_from_camera, site=site)
    mounting = Rotation.from_matrix(body_from_camera).as_quat()
    solution = Tracker(LIST_CAMERA, site=site, body_from_camera=mounting).solve_stars(*stars, time=DATE)
    assert off_arcsec(solution.quaternion_xyzw, truth @ body_from_camera.T) < 6
    assert off_arcsec(solution.enu_quaternion_xyzw, enu_from_camera @ body_from_camera.T) < 6
    assert (solution.azimuth_deg, solution.altitude_deg) == pytest.approx((azimuth_deg, 20.0), abs=1 / 3600)

    unaware = Tracker(LIST_CAMERA).solve_stars(*stars, time=DATE)
    assert (off_arcsec(unaware.quaternion_xyzw, truth) > 100, unaware.as_dict()["altitude_deg"]) == (True, None)


def test_the_covariance_covers_weather_and_ut1_that_are_as_uncertain_as_stated():
    rng, body_from_camera = np.random.default_rng(5), attitude(3)
    mounting = Rotation.from_matrix(body_from_camera).as_quat()
    tracker = Tracker(LIST_CAMERA, site=SITE, pressure_hpa=730, body_from_camera=mounting)
    inertial, local = [], []
    for seed in range(150):
        enu_from_camera = aimed(rng.uniform(0, 360), rng.uniform(15, 50))
        weather = {"pressure_hpa": rng.normal(730, 12), "temperature_c": rng.normal(10, 10)}
        truth, stars = view(enu_from_camera, seed, site=SITE, ut1_minus_utc_s=rng.normal(0, 0.3), **weather)
        solution = tracker.solve_stars(*stars, time=DATE)
        inertial.append(nees(solution, truth @ body_from_camera.T))
        error = error_rad(solution.enu_quaternion_xyzw, enu_from_camera @ body_from_camera.T)
        local.append(error @ np.linalg.solve(solution.enu_covariance, error))
    assert 2 < np.mean(inertial) < 4
    assert 2 < np.mean(local) < 4


@pytest.mark.parametrize(("start_ns", "epoch"), [(UTC_NS, ""), (10**9, "2026-03-09T22:10:46")])
def test_a_still_camera_keeps_its_altitude_and_no_number_of_frames_averages_the_weather_away(start_ns, epoch):
    tracker, site = Tracker(CAMERA, site=SITE, epoch=epoch), Settings(site=SITE).ground_site()
    simulator, tilts, methods = StarCamera(CAMERA), [], set()
    for elapsed_ns in range(0, 3 * 10**9, 2 * 10**8):
        truth = site.enu_from_icrs(UTC_NS + elapsed_ns).T @ aimed(100.0, 12.0)
        image = simulator.expose(truth, epoch=epoch_at(UTC_NS + elapsed_ns, site=site))
        solution = tracker.track(image, start_ns + elapsed_ns)
        assert (solution.azimuth_deg, solution.altitude_deg) == pytest.approx((100.0, 12.0), abs=4 / 3600)
        level = aimed(100.0, 12.0).T @ np.cross(aimed(100.0, 12.0)[:, 2], (0, 0, 1))
        tilts.append(np.sqrt(level @ solution.covariance @ level) / ARCSEC)
        methods.add(solution.method)
    assert "tracking" in methods
    assert 7 < min(tilts) < max(tilts) < 8.5  # 3.9% of 193″


def test_a_site_without_a_time_or_on_the_wrong_side_of_earth_is_named(cli, tmp_path):
    truth, stars = view(aimed(100.0, 40.0), site=SITE)
    write_lists(tmp_path / "a.csv", [(truth, *stars)])
    solve = "solve", tmp_path / "a.csv", "--size", "2048x2048", "--fov", 14.5, "--json"

    right = cli(*solve, f"--site={SITE}", "--time", DATE)
    assert (right.err, right.answers[0]["altitude_deg"]) == ("", pytest.approx(40, abs=1e-3))
    undated = cli(*solve, f"--site={SITE}")
    assert ("refraction stays in" in undated.err, undated.answers[0]["azimuth_deg"]) == (True, None)
    wrong = cli(*solve, "--site=30.2,110", "--time", DATE)
    assert "below the horizon" in wrong.err
    assert np.trace(np.reshape(wrong.answers[0]["covariance"], (3, 3))) > (1000 * ARCSEC) ** 2


def test_a_flight_simulated_at_a_site_replays_into_a_table_with_azimuth_and_altitude(cli, tmp_path):
    flags = f"--site={SITE}", "--output"
    cli("simulate", *flags, tmp_path / "a.mcap", "--duration", 1, "--size", "640x480")
    cli("simulate", *flags[1:], tmp_path / "airless.mcap", "--duration", 1, "--size", "640x480")
    answers = cli("replay", tmp_path / "a.mcap", *flags, tmp_path / "a.csv", "--json").answers
    airless = cli("replay", tmp_path / "airless.mcap", "--json").answers
    assert (
        off_arcsec(answers[-1]["quaternion_xyzw"], Rotation.from_quat(airless[-1]["quaternion_xyzw"]).as_matrix()) < 20
    )
    with (tmp_path / "a.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert [float(last[key]) for key in ("azimuth_deg", "altitude_deg")] == [
        answers[-1][key] for key in ("azimuth_deg", "altitude_deg")
    ]


@pytest.mark.parametrize(
    ("rate_arcsec_s", "on_earth"),
    [((0, 0, 15.04), True), ((0, 0, 0), False), ((0, 0, -15.04), False), ((15.04, 0, 0), False), ((0, 0, 22), False)],
)
def test_only_a_sky_that_turns_about_the_pole_at_earths_rate_asks_for_a_site(rate_arcsec_s, on_earth):
    ground, rng, sigma = Ground(Settings()), np.random.default_rng(2), np.array([2, 2, 15]) * ARCSEC
    for time_s in np.arange(1, 90, 0.2):
        start = Rotation.from_matrix(attitude(int(time_s > 10)))  # it is aimed anew once
        truth = Rotation.from_rotvec(np.multiply(rate_arcsec_s, time_s * ARCSEC)) * start
        quaternion = tuple((truth * Rotation.from_rotvec(rng.normal(0, sigma))).as_quat())
        stamp_ns = round(time_s * 1e9)
        ground.finish(Solution(True, stamp_ns=stamp_ns, quaternion_xyzw=quaternion, covariance=np.diag(sigma**2)))
    assert ("--site" in ground.advice().get("site", "")) == on_earth
