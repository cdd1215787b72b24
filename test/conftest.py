import json
import os
import uuid
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from startracker_ros.cli.main import main

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it; NumPy is not imported yet
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 50)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=120, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Run `startracker` with these arguments."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        answers = [json.loads(line) for line in out.splitlines()] if "--json" in arguments else None
        return SimpleNamespace(status=status, out=out, err=err, answers=answers)

    return run


@pytest.fixture(scope="session")
def flight_bag(tmp_path_factory):
    """One lap of the simulated flight: drift, slew and blackout."""
    path = tmp_path_factory.mktemp("flight") / "flight.mcap"
    assert main(["simulate", "--output", str(path), "--size", "640x480", "--duration", "22"]) == 0
    return path


@pytest.fixture(scope="session")
def late_bag(tmp_path_factory):
    """The sway and the start of the slew, on a cheap rig whose frames come 350 ms late."""
    path, rig = tmp_path_factory.mktemp("late") / "late.mcap", ["sim_rig=cheap", "--set", "sim_camera_late_s=0.35"]
    assert main(["simulate", "--output", str(path), "--size", "640x480", "--duration", "9", "--set", *rig]) == 0
    return path


@pytest.fixture
def user():
    from ros_support import user_in

    with user_in("/t" + uuid.uuid4().hex[:8]) as user:
        yield user
