import erfa
import numpy as np
import pytest
from support import ARCSEC

from startracker_ros import InputError
from startracker_ros.formats.config import checked_values
from startracker_ros.formats.yaml_text import parse_yaml
from startracker_ros.settings import Settings
from startracker_ros.sky.air import lift, refraction_terms
from startracker_ros.sky.catalogue import apparent_directions, load_catalogue
from startracker_ros.sky.epoch import Epoch, epoch_at, parse_utc
from startracker_ros.sky.site import Site

SITES = [
    Site(48.1, 11.6, 520.0, 950.0, -8.0, 0.31),
    Site(19.8, -155.5, 4200.0, 615.0, 1.0, -0.2),
    Site(-30.2, -70.7, 2700.0, 740.0, 14.0, 0.05),
    Site(-33.9, 151.2, 0.0, 1021.0, 27.0, -0.6),
]


@pytest.mark.parametrize("site", SITES)
def test_stars_stand_where_erfa_observes_them(site):
    catalogue, stars, utc_ns = load_catalogue(), np.arange(3000), parse_utc("2026-03-09T22:10:47.25")
    epoch = epoch_at(utc_ns, site=site)
    ra, dec = erfa.c2s(apparent_directions(catalogue, stars, Epoch(epoch.years)))
    when = (*erfa.dtf2d("UTC", 2026, 3, 9, 22, 10, 47.25), site.ut1_minus_utc_s)
    where = np.radians(site.longitude_deg), np.radians(site.latitude_deg), site.height_m, 0, 0
    weather = site.pressure_hpa, site.temperature_c, 0.5, 0.55
    azimuth, zenith_angle, *_ = erfa.atco13(ra, dec, 0, 0, 0, 0, *when, *where, *weather)
    expected = erfa.s2c(np.pi / 2 - azimuth, np.pi / 2 - zenith_angle)

    seen = apparent_directions(catalogue, stars, epoch) @ site.enu_from_icrs(utc_ns).T
    error_arcsec = np.linalg.norm(seen - expected, axis=1) / ARCSEC
    # The two models part by 0.05″ at 70°, and the Sun bends some starlight. Diurnal aberration is over 0.2″ here.
    assert np.percentile(error_arcsec[zenith_angle < np.radians(70)], 99) < 0.1
    assert error_arcsec[zenith_angle < np.radians(80)].max() < 1.5


@pytest.mark.parametrize("altitude_deg", [0.0, 1.0, 2.0, 5.0])
def test_refraction_near_the_horizon_follows_saemundssons_formula(altitude_deg):
    expected_arcmin = 1.02 / np.tan(np.radians(altitude_deg + 10.3 / (altitude_deg + 5.11)))
    altitude = np.radians(altitude_deg)
    refraction = lift(np.sin(altitude), *refraction_terms(1010.0, 10.0)) * np.cos(altitude)
    assert refraction / ARCSEC / 60 == pytest.approx(expected_arcmin, rel=0.03)


def test_refraction_keeps_the_stars_in_order_from_the_nadir_to_the_zenith():
    altitudes, terms = np.radians(np.linspace(-90, 90, 3601)), refraction_terms(1080.0, -50.0)
    lifts = np.array([lift(np.sin(altitude), *terms) * np.cos(altitude) for altitude in altitudes])
    assert (np.diff(altitudes + lifts) > 0).all()
    assert 0 <= lifts.min() < lifts.max() < np.radians(1)


def test_a_site_without_a_time_changes_nothing():
    assert epoch_at(None, site=SITES[0]) == Epoch()


@pytest.mark.parametrize("written", ["-30.2,-70.7,2700", "[-30.2, -70.7, 2700]", "'-30.2, -70.7, 2.7e3'"])
def test_a_site_in_yaml_is_text_or_a_list_and_its_height_gives_the_pressure(written):
    site = Settings.of(checked_values(parse_yaml(f"site: {written}"))).ground_site()
    assert (site.latitude_deg, site.longitude_deg, site.height_m) == (-30.2, -70.7, 2700)
    assert site.pressure_hpa == pytest.approx(728.2, abs=0.2)  # the standard atmosphere's table


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("48.1", "LAT,LON"),
        ("48N,11E", "LAT,LON"),
        ("48,1,11,6", "LAT,LON"),
        ("151.2,-33.9", "latitude 151.2"),
        ("48,nan", "longitude nan"),
        ("48,11,400000", "height 400000"),
    ],
)
def test_a_bad_site_is_refused_with_its_fault(text, complaint):
    with pytest.raises(InputError, match=f"site: .*{complaint}"):
        Settings(site=text).ground_site()
