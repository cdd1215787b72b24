import warnings

import numpy as np
import pytest
from astropy import coordinates
from astropy.time import Time

from startracker_ros.sim.ephemeris import PLANETS, solar_system
from startracker_ros.sky.epoch import parse_utc

CENTRE = np.zeros(3)


def apart_arcmin(a, b):
    return 60 * np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))


def test_the_sun_is_at_the_origin_of_the_axes_at_the_march_equinox_of_2000():
    assert apart_arcmin(solar_system(parse_utc("2000-03-20T07:35"), CENTRE).sun_m, np.array([1.0, 0, 0])) < 0.15


def test_the_moon_covers_the_sun_from_where_the_eclipse_of_2024_was_greatest_and_not_from_earths_centre():

    utc_ns, days = parse_utc("2024-04-08T18:17:20"), Time("2024-04-08T18:17:20").jd - 2451545
    # Turned by Earth's rotation angle alone, which leaves out 15 km of precession.
    longitude_deg = -104.14 + 360 * (0.7790572732640 + 1.00273781191135448 * days) % 360
    place = np.array([each.value for each in coordinates.EarthLocation.from_geodetic(longitude_deg, 25.29).geocentric])
    assert apart_arcmin(*solar_system(utc_ns, place)[:2]) < 0.3  # UTC taken for TT would make it 0.6
    assert apart_arcmin(*solar_system(utc_ns, CENTRE)[:2]) == pytest.approx(21, abs=1)


def test_jupiter_and_saturn_are_six_arcminutes_apart_at_their_conjunction_of_2020():
    planets = dict(zip(PLANETS, solar_system(parse_utc("2020-12-21T18:20"), CENTRE).planets, strict=True))
    assert apart_arcmin(planets["Jupiter"], planets["Saturn"]) == pytest.approx(6.1, abs=0.7)


def test_every_body_stands_where_astropy_has_it():

    system = solar_system(parse_utc("2023-05-17T03:04:05"), CENTRE)
    for name, ours in zip(["sun", "moon", *PLANETS], [*system[:2], *system.planets], strict=True):
        theirs = coordinates.get_body(name, Time("2023-05-17T03:04:05"), ephemeris="builtin").cartesian.xyz.value
        assert 60 * apart_arcmin(ours, theirs) < 2, name


@pytest.mark.parametrize(
    ("name", "date", "magnitude"),
    [
        ("Venus", "2020-04-28", -4.6),
        ("Mars", "2003-08-28", -2.9),
        ("Jupiter", "2022-09-26", -2.9),
        ("Saturn", "2003-12-31", -0.5),  # with its rings open
        ("Saturn", "2009-03-08", 0.5),  # and nearly edge-on
        ("Uranus", "2022-11-09", 5.6),
        ("Neptune", "2022-09-16", 7.8),
    ],
)
def test_a_planet_is_as_bright_as_it_was(name, date, magnitude):
    ours = solar_system(parse_utc(date), CENTRE).magnitudes[list(PLANETS).index(name)]
    assert ours == pytest.approx(magnitude, abs=0.2)


def test_a_date_past_erfas_tables_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(solar_system(parse_utc("2099-12-31") + 10**16, CENTRE).planets).all()
