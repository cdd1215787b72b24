import erfa
import numpy as np
import pytest
from support import ARCSEC, attitude

from startracker_ros.sky.catalogue import apparent_directions, cone, load_catalogue, star_name
from startracker_ros.sky.epoch import Epoch, epoch_at, parse_utc, utc_of_stamp


def direction_of(hip, epoch):
    catalogue = load_catalogue()
    return apparent_directions(catalogue, np.flatnonzero(catalogue.hip == hip), epoch)[0]


def test_arcturus_moves_back_to_its_published_place_of_2000():
    published = erfa.s2c(*np.radians([213.915300, 19.182409]))
    assert np.linalg.norm(direction_of(69673, Epoch(-26.5)) - published) < 0.1 * ARCSEC
    assert np.linalg.norm(direction_of(69673, Epoch()) - published) > 55 * ARCSEC
    assert star_name(69673) == "Arcturus"


def test_aberration_agrees_with_erfa():
    epoch = epoch_at(parse_utc("2027-03-01T12:00:00Z"), (7500.0, 0.0, 0.0))
    velocity = erfa.epv00(*erfa.dtf2d("TT", 2027, 3, 1, 12, 0, 0))[1]["v"] / erfa.DC + [7500 / erfa.CMPS, 0, 0]
    expected = erfa.ab(direction_of(91262, Epoch(epoch.years)), velocity, 1.0, np.sqrt(1 - velocity @ velocity))
    assert np.linalg.norm(direction_of(91262, epoch) - expected) < 0.003 * ARCSEC


@pytest.mark.parametrize("radius", [0.02, 0.3, 1.2])
def test_a_cone_holds_what_brute_force_finds(radius):
    for centre in [*attitude(1), *attitude(2), *np.eye(3), -np.eye(3)[2]]:
        assert (
            cone(centre, radius, 20_000).tolist()
            == np.flatnonzero(load_catalogue().direction[:20_000] @ centre >= np.cos(radius)).tolist()
        )


def test_stamps_before_2000_are_simulation_time():
    assert utc_of_stamp(5 * 10**9, "") is None
    assert utc_of_stamp(5 * 10**9, "2030-01-01") == parse_utc("2030-01-01T00:00:05")
    assert utc_of_stamp(10**18, "2030-01-01") == 10**18
