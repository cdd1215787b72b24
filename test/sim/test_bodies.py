import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.base.algebra import normalised
from startracker_ros.optics.camera import Camera
from startracker_ros.records import State
from startracker_ros.sim.bodies import Bodies
from startracker_ros.sim.ephemeris import PLANETS, solar_system
from startracker_ros.sim.faults import Faults
from startracker_ros.sim.flight import Flight, flight_camera
from startracker_ros.sim.star_camera import Sensor
from startracker_ros.sim.truth import Leg
from startracker_ros.sky.epoch import parse_utc

pytestmark = pytest.mark.filterwarnings("error")
CAMERA, ORBIT_M = flight_camera(320, 240), 6_878_137.0
LIMB_DEG = math.degrees(math.asin(6_478_137 / ORBIT_M))
FULL, QUARTER = parse_utc("2024-01-25T17:54"), parse_utc("2024-01-18T03:53")
SUN = normalised(solar_system(FULL, np.zeros(3)).sun_m)
FISHEYE = Camera.fisheye(320, 240, 190.0)


def looking(direction, off_deg=0.0):
    """A camera whose axis is this far from `direction`."""
    on_it = Rotation.align_vectors([direction, [0.3, -0.5, 0.8]], [[0, 0, 1], [1, 0, 0]], [np.inf, 1])[0]
    return (on_it * Rotation.from_rotvec(off_deg * np.array([0.6, 0.8, 0]), degrees=True)).as_matrix()


def frame(attitude, position_m, utc_ns, camera=CAMERA, rate=(0, 0, 0), **faults):
    flight = Flight(camera, faults=Faults(**faults))
    flight.follow(Leg(State(0, attitude, np.array(rate, float), position_m)))
    return flight.frame(0.0, None, utc_ns).astype(float)


def rays(camera):
    pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), -1)
    return camera.unproject(pixels).reshape(camera.height, camera.width, 3)


@pytest.mark.parametrize(
    "camera",
    [CAMERA, FISHEYE, Camera(333, 251, 300, 310, 150, 140, distortion=(-0.2, 0.05, 1e-3)), flight_camera(320, 240, 1)],
)
def test_the_limb_cuts_the_frame_where_it_stands(camera):
    attitude = looking(SUN, LIMB_DEG + 0.1)
    clear = Bodies(camera).seen(attitude, -ORBIT_M * SUN, FULL).clear
    ray = rays(camera)
    outside_px = camera.fx * (np.arccos(ray @ attitude.T @ SUN) - math.radians(LIMB_DEG))
    has_stars = ray[..., 2] > math.cos(math.radians(82))
    assert 0.3 < clear[has_stars].mean() < 0.7
    assert (clear[has_stars & (outside_px > 1)] == 1).all()
    assert (clear[has_stars & (outside_px < -1)] == 0).all()


def test_earths_night_side_hides_the_stars_and_the_sun_and_its_day_side_blinds():
    assert frame(looking(SUN), ORBIT_M * SUN, FULL).min() == 4095
    assert frame(looking(-SUN), ORBIT_M * SUN, FULL).min() == 4095
    night, sky = frame(looking(SUN), -ORBIT_M * SUN, FULL), frame(looking(SUN), None, FULL)
    assert np.median(night) == pytest.approx(np.median(sky), abs=1)
    assert (night > 100).sum() <= Sensor.hot_pixels < (sky > 100).sum() / 3


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE])
def test_the_sun_saturates_from_the_fields_edge(camera):
    image = frame(looking(SUN, 0.35 * camera.fov_deg), ORBIT_M * SUN, FULL, camera)
    assert image[rays(camera)[..., 2] > 0.2].min() == 4095


@pytest.mark.parametrize(("towards", "edge_deg"), [(SUN, 0.0), (-SUN, LIMB_DEG)], ids=["sun", "earth"])
def test_glare_falls_off_to_nothing_at_the_exclusion_angle(towards, edge_deg):
    seen = (Bodies(CAMERA).seen(looking(towards, edge_deg + off), ORBIT_M * SUN, FULL) for off in (15, 22, 29, 36, 38))
    flux = [np.mean(each.flux) for each in seen]
    assert flux[0] > 10 * flux[1] > 100 * flux[2] > 1000 * flux[3] > flux[4] == 0


@pytest.mark.parametrize(("utc_ns", "magnitude"), [(FULL, -12.55), (QUARTER, -10.2)])
def test_the_moon_is_a_disc_as_bright_as_its_phase_and_lit_from_the_suns_side(utc_ns, magnitude):
    camera, position_m = flight_camera(320, 240, 2), ORBIT_M * normalised(np.array([0.1, 0.2, 1.0]))
    system = solar_system(utc_ns, position_m)
    attitude = looking(normalised(system.moon_m), 0.3)
    seen, moon = Bodies(camera).seen(attitude, position_m, utc_ns), system.moon_m @ attitude
    radius_px = camera.fx * 1_737_400 / np.linalg.norm(moon)
    assert (1 - seen.clear).sum() == pytest.approx(math.pi * radius_px**2, rel=0.02)
    assert -2.5 * np.log10(seen.flux.sum()) == pytest.approx(magnitude, abs=0.25)
    assert 0 < seen.flux[seen.clear == 1].min() < seen.flux[seen.clear == 1].max() / 5
    shift = normalised((rays(camera) * seen.flux[..., None]).sum((0, 1))) - normalised(moon)
    sunward_px = camera.fx * shift @ normalised(system.sun_m @ attitude)
    assert sunward_px / radius_px == pytest.approx(0.59 if utc_ns == QUARTER else 0, abs=0.05)


def test_earth_hides_the_moon_and_its_glare():
    utc_ns = parse_utc("2024-01-13T12:00")  # a crescent, which sets behind Earth's night side
    position_m = -ORBIT_M * normalised(solar_system(utc_ns, np.zeros(3)).moon_m)
    attitude = looking(normalised(solar_system(utc_ns, position_m).moon_m))
    assert Bodies(CAMERA).seen(attitude, position_m, utc_ns).flux.max() == 0
    assert Bodies(CAMERA).seen(attitude, -position_m, utc_ns).flux.max() > 1


def test_a_planet_streaks_and_rolls_like_a_star_and_earth_hides_it():
    utc_ns = parse_utc("2022-09-26")
    jupiter = solar_system(utc_ns, np.zeros(3)).planets[list(PLANETS).index("Jupiter")]
    attitude, moving = looking(jupiter, 7), {"rate": (0, 1.0, 0), "readout_s": 0.03}
    x, y = CAMERA.project(jupiter @ attitude)[0]
    added = frame(attitude, ORBIT_M * jupiter, utc_ns, **moving) - frame(attitude, None, utc_ns, **moving)
    rows, columns = np.nonzero(added > 2000)
    rolled_px = -CAMERA.fx * 0.03 * (y - 119.5) / 240
    assert abs(rolled_px) > 4
    assert (columns.mean(), rows.mean()) == pytest.approx((x + rolled_px, y), abs=0.7)
    assert np.ptp(columns) - np.ptp(rows) == pytest.approx(CAMERA.fx * 0.01, abs=2)
    assert Bodies(CAMERA).seen(attitude, -ORBIT_M * jupiter, utc_ns).clear.max() == 0


def test_with_no_date_only_a_dark_earth_is_drawn_and_that_is_said_once(caplog):
    bodies = Bodies(CAMERA)
    down, up = (bodies.seen(looking(each), ORBIT_M * SUN, None) for each in (-SUN, SUN))
    assert (down.clear.max(), down.flux.max(), up.clear, up.flux, len(up.points)) == (0, 0, 1, 0, 0)
    assert caplog.text.count("`epoch`") == 1


def test_a_frame_with_no_body_near_is_the_frame_with_no_position():
    pole = normalised(np.array([0.0, -0.4, 0.92]))  # the ecliptic's
    assert (frame(looking(pole), ORBIT_M * pole, FULL) == frame(looking(pole), None, FULL)).all()


def test_from_the_ground_earth_is_half_of_the_sky():
    assert Bodies(CAMERA).seen(looking(SUN, 90), -6_360e3 * SUN, FULL).clear.mean() == pytest.approx(0.5, abs=0.01)
