import os
import re
import shutil
import subprocess
import time

import pytest
from ros_support import STARTUP_S, wait_for
from support import BIN


@pytest.fixture
def hosts():
    """Two network namespaces of our own, joined by one link and to nothing else."""
    names = [f"st{os.getpid()}{side}" for side in "ab"]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("network namespaces need iproute2 and root")
    try:
        subprocess.run(["ip", "netns", "add", names[1]], check=True)
        subprocess.run(
            ["ip", "-n", names[0], "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", names[1]],
            check=True,
        )
        for number, name in enumerate(names, 1):
            for command in (f"addr add 10.231.0.{number}/24 dev cable", "link set lo up", "link set cable up"):
                subprocess.run(["ip", "-n", name, *command.split()], check=True)
        for name in names:  # a link takes up to a second to come up, and Fast DDS uses only those that it starts with
            wait_for(lambda name=name: b"state UP" in subprocess.check_output(["ip", "-n", name, "link"]))
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


def test_a_camera_on_another_host_is_tracked_again_after_the_link_is_cut(user, hosts, tmp_path):
    # Without shared memory, which the two "hosts" would otherwise have in common.
    (tmp_path / "none.xml").write_text('<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles"/>')
    env = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(tmp_path / "none.xml"),
    }
    user.start_node("camera", env=env, prefix=("ip", "netns", "exec", hosts[0]), source="sim", width=400, height=300)
    with (tmp_path / "status").open("w") as log:
        user.start(
            "ip",
            "netns",
            "exec",
            hosts[1],
            BIN / "startracker",
            "run",
            "--namespace",
            user.namespace,
            env=env,
            stderr=log,
        )

    def says(pattern):
        lines = [line for line in (tmp_path / "status").read_text().splitlines() if not line.startswith("[")]
        return lines and re.search(pattern, lines[-1])

    wait_for(lambda: says("tracking"), STARTUP_S)
    subprocess.run(["ip", "-n", hosts[0], "link", "set", "cable", "down"], check=True)
    wait_for(lambda: says("waiting for frames"))
    time.sleep(2)
    subprocess.run(["ip", "-n", hosts[0], "link", "set", "cable", "up"], check=True)
    assert wait_for(lambda: says("tracking"), 90)
