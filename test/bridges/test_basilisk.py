import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT

from startracker_ros.sim.flight import flight_camera

pytest.importorskip("Basilisk", reason="the `basilisk` extra is not installed")
EXAMPLE = runpy.run_path(str(ROOT / "examples/basilisk_loop.py"))


def test_the_loop_settles_within_10_arcseconds_through_a_blackout():
    time_s, pointing, knowledge, rate = EXAMPLE["fly"]()
    assert (rate[0], pointing[0] / 3600) == (pytest.approx(20), pytest.approx(117.5, abs=0.1))
    assert EXAMPLE["settled_arcsec"](time_s, pointing) < 10
    assert np.nanmax(knowledge[(time_s > 10) & (time_s < 20)]) < 150


def test_the_loop_settles_with_a_cheap_gyro_whose_errors_the_tracker_is_not_told():
    time_s, pointing, knowledge, _ = EXAMPLE["fly"](cheap_gyro=True)
    assert 10 < EXAMPLE["settled_arcsec"](time_s, pointing) < 45  # its noise is six times the other's
    assert np.nanmax(knowledge[(time_s > 10) & (time_s < 20)]) < 1800  # its bias alone would make that 30°


def test_the_same_loop_with_the_quaternion_conjugated_does_not():
    time_s, pointing, _, _ = EXAMPLE["fly"](conjugate=True)
    assert EXAMPLE["settled_arcsec"](time_s, pointing) > 3600


@pytest.mark.parametrize(
    ("keywords", "facing", "solved"),
    [({}, "earth", True), ({"earth_orbit": True}, "earth", False), ({"earth_orbit": True}, "sky", True)],
)
def test_earth_blinds_only_in_earth_orbit(keywords, facing, solved):
    messaging, attitude = EXAMPLE["messaging"], Rotation.from_euler("ZYZ", [84, 62, 30], degrees=True)
    state = messaging.SCStatesMsgPayload()
    state.sigma_BN = attitude.as_mrp().tolist()
    state.r_BN_N = attitude.apply([0, 0, -7e6 if facing == "earth" else 7e6]).tolist()
    message = messaging.SCStatesMsg().write(state)
    tracker = EXAMPLE["StarTracker"](flight_camera(640, 480), epoch="2026-03-01", **keywords)
    tracker.scStateInMsg.subscribeTo(message)
    for step in range(3):
        tracker.UpdateState(step * 50_000_000)
    assert (tracker.solution.quaternion_xyzw is not None) == solved
