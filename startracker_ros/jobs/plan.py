"""Which nodes to start, and with what parameters: shared by `startracker run` and the launch files."""

from pathlib import Path
from typing import Any

from ..base.algebra import quaternion_of
from ..formats.config import NODES
from ..formats.recording import Recording
from ..settings import Settings
from ..sim.flight import configured_flight
from ..sources.choose import is_recorded
from ..sources.rig import Rig

_LINKS = ("udp", "tcp", "serial_port", "serial_pty")


def node_parameters(sections: dict[str, dict[str, Any]], overrides: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By role, from a config's sections. The camera node needs a source to be started, and the bridge a link."""
    nodes = {role: sections.get("*", {}) | sections.get(role, {}) | overrides for role in NODES}
    implied = _implied(nodes["deblur"] | nodes["camera"])
    if not nodes["camera"].get("source"):
        del nodes["camera"]
    if not any(map(nodes["bridge"].get, _LINKS)):
        del nodes["bridge"]
    return {role: values | implied for role, values in nodes.items()}


def _implied(given: dict[str, Any]) -> dict[str, Any]:
    """What the other nodes should know of the simulator or a bag, and cannot learn from TF without tf2_msgs."""
    source = given.get("source", "")
    if not source or not is_recorded(source):
        return {}
    settings = Settings.of({name: value for name, value in given.items() if name in Settings.rules()})
    if source == "sim":
        flight = configured_flight(settings, 0, 0, given.get("seed", 0), 100.0)
        return {
            "imu_from_camera": quaternion_of(flight.imu_from_camera),
            "exposure_s": flight.star_camera.sensor.exposure_s,
        }
    recording = Recording(Path(source).expanduser(), given.get("image_topic", ""), given.get("imu_topic", ""))
    implied, mount = {"use_sim_time": given.get("use_sim_time", True)}, recording.imu_from_camera()
    if recording.imu_topic and mount is not None and Rig(settings).imu_from_camera is None:
        implied["imu_from_camera"] = quaternion_of(mount)
    return implied
