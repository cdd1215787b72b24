"""Files that release 0.1.0 wrote still open, and mean what they meant."""

import json
from pathlib import Path

import numpy as np
import pytest
from release.surface import plain
from rosbags import rosbag2
from scipy.spatial.transform import Rotation
from support import error_rad

from startracker_ros import read_camera
from startracker_ros.formats import cdr, own_messages
from startracker_ros.formats.camera_file import read_camera_file
from startracker_ros.formats.config import read_config

FIXTURES = Path(__file__).parent / "0.1.0"
RELEASED = json.loads((FIXTURES / "results.json").read_text())


def assert_same_rays(path, released):
    camera = read_camera(path)
    assert np.allclose(camera.unproject(released["pixels"]), released["directions"], rtol=0, atol=1e-8)
    assert np.allclose(camera.project(released["directions"]), released["projected"], rtol=0, atol=1e-3)


def assert_holds(message, fields):
    for name, value in fields.items():
        if isinstance(value, dict):
            assert_holds(getattr(message, name), value)
        else:
            np.testing.assert_array_equal(getattr(message, name), value, name)


@pytest.fixture(scope="module")
def messages():
    """The bag's bytes, read with today's definitions and not with the bag's own."""
    with rosbag2.Reader(FIXTURES / "messages.mcap") as reader:
        return {
            each.msgtype.rpartition("/")[2]: cdr.all_types().deserialize_cdr(data, each.msgtype)
            for each, _, data in reader.messages()
        }


@pytest.mark.parametrize("model", RELEASED["cameras"])
def test_a_camera_file_gives_the_same_rays(model):
    assert_same_rays(FIXTURES / "cameras" / f"{model}.yaml", RELEASED["cameras"][model])


def test_a_rig_file_gives_the_same_rays_mounting_and_time_offset():
    rig, released = read_camera_file(FIXTURES / "rig.yaml"), RELEASED["rig"]
    assert_same_rays(FIXTURES / "rig.yaml", released)
    assert list(rig.imu_from_camera) == pytest.approx(released["imu_from_camera"], abs=1e-12)
    assert rig.time_offset_s == released["time_offset_s"]


@pytest.mark.parametrize("name", RELEASED["configs"])
def test_a_config_gives_each_node_the_same_values(name):
    present = plain(read_config(FIXTURES / name))
    assert {node: present[node] for node in RELEASED["configs"][name]} == RELEASED["configs"][name]


def test_a_bag_a_rig_file_and_a_config_replay_to_the_same_attitudes(cli):
    rig = "--camera", FIXTURES / "rig.yaml", "--config", FIXTURES / "config.yaml"
    answers = cli("replay", FIXTURES / "flight.mcap.zstd", *rig, "--json").answers
    for new, old in zip(answers, RELEASED["flight"]["answers"], strict=True):
        assert (new["stamp_ns"], new["mode"]) == (old["stamp_ns"], old["mode"])
        change = error_rad(new["quaternion_xyzw"], Rotation.from_quat(old["quaternion_xyzw"]).as_matrix())
        # A better filter may move an answer, but within the 1σ ellipsoid that the release gave it.
        assert change @ np.linalg.solve(np.reshape(old["covariance"], (3, 3)), change) < 1


@pytest.mark.parametrize("name", RELEASED["messages"])
def test_a_stored_message_holds_the_same_values(messages, name):
    assert_holds(messages[name], RELEASED["messages"][name])


def test_stored_messages_become_the_same_records(messages):
    stars, matches, prediction, attitude = (
        RELEASED["messages"][name] for name in ("Stars", "Matches", "Prediction", "Attitude")
    )
    assert own_messages.spots_of(messages["Stars"]).pixels.T.tolist() == [stars["x"], stars["y"]]
    assert own_messages.camera_of(messages["Stars"].camera) == read_camera(FIXTURES / "rig.yaml")
    assert np.allclose(own_messages.matches_of(messages["Matches"]).directions.ravel(), matches["direction"])
    covariance = own_messages.prediction_of(messages["Prediction"]).covariance
    assert covariance[:6, :6].ravel().tolist() == prediction["covariance"]
    solution = own_messages.solution_of(messages["Attitude"])
    assert list(solution.quaternion_xyzw) == [attitude["orientation"][axis] for axis in "xyzw"]
    assert (solution.mode, solution.covariance.ravel().tolist()) == (attitude["mode"], attitude["covariance"])
