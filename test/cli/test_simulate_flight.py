import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import attitude, off_arcsec

BODY = f"body_from_camera={Rotation.from_matrix(attitude(7)).as_quat().tolist()}"


def test_an_ephemeris_from_replay_flown_again_gives_the_same_attitudes(cli, flight_bag, tmp_path):
    aem, bag, reading = tmp_path / "first.aem", tmp_path / "again.mcap", ("--exposure", 0.01, "--set", BODY, "--json")
    first = cli("replay", flight_bag, "--output", aem, *reading).answers
    assert (
        cli("simulate", "--flight", aem, "--output", bag, "--size", "640x480", "--seed", 5, "--set", BODY).status == 0
    )
    again = cli("replay", bag, *reading).answers
    assert [each["stamp_ns"] for each in again] == [each["stamp_ns"] for each in first]
    assert all(each["solved"] for each in again)
    for before, after in zip(first, again, strict=True):
        error = (
            Rotation.from_quat(before["quaternion_xyzw"]).inv() * Rotation.from_quat(after["quaternion_xyzw"])
        ).as_rotvec()
        assert error @ np.linalg.solve(np.reshape(after["covariance"], (3, 3)), error) < 25
        assert np.degrees(np.linalg.norm(error)) < 0.05


def test_a_pointing_and_a_rate_are_flown_and_their_truth_file_can_be_flown_again(cli, tmp_path):
    first, again, shape = tmp_path / "first", tmp_path / "again", ("--size", "640x480", "--frame-rate", 2)
    cli("simulate", "--output", first, "--pointing", "83,-2,30", "--rate=1,-2,3", "--duration", 1.2, *shape)
    answers = cli("solve", first, "--camera", first / "camera.yaml", "--time", "2026-07-02", "--json").answers
    assert [answers[0][key] for key in ("ra_deg", "dec_deg", "roll_deg")] == pytest.approx([83, -2, 30], abs=0.01)
    turned = Rotation.from_quat(answers[0]["quaternion_xyzw"]) * Rotation.from_rotvec([1, -2, 3], degrees=True)
    assert off_arcsec(answers[2]["quaternion_xyzw"], turned.as_matrix()) < 15

    cli("simulate", "--output", again, "--flight", first / "truth.csv", "--time", "2027-01-01", *shape)
    rows = [list(csv.DictReader((each / "truth.csv").read_text().splitlines())) for each in (first, again)]
    assert [float(each["ra_deg"]) for each in rows[1]] == pytest.approx([float(each["ra_deg"]) for each in rows[0]])
    assert int(rows[1][0]["stamp_ns"]) == 1_798_761_600 * 10**9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--flight", "absent.aem"], "absent.aem: No such file"),
        (["--flight", "topic:/truth", "--pointing", "1,2"], "one or the other"),
        (["--flight", "topic:/truth", "--set", "body_frame=bus"], "body_from_camera"),
    ],
)
def test_a_flight_that_cannot_be_flown_is_refused_and_nothing_is_written(cli, tmp_path, arguments, cause):
    result = cli("simulate", "--output", tmp_path / "out.mcap", *arguments)
    assert (result.status, cause in result.err, list(tmp_path.iterdir())) == (2, True, [])
