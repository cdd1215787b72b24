"""Write `0.1.0/`: files made by that release (commit 7de8652), and what it read from them.

Run it from `test/` with the Python of a built checkout of that commit: `python -m release.write_fixtures`.
Never write the folder again with later code. A later release gets a folder of its own.
"""

import contextlib
import io
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zstandard
from release import surface
from scipy.spatial.transform import Rotation

import startracker_ros
from startracker_ros import Tracker, read_camera, read_image
from startracker_ros.calibrate.names import MODELS
from startracker_ros.cli.main import main
from startracker_ros.formats import own_messages
from startracker_ros.formats.bags import writing_bag
from startracker_ros.formats.camera_file import read_camera_file
from startracker_ros.formats.config import read_config
from startracker_ros.formats.sensor_messages import header_fields
from startracker_ros.sim.survey import gimbal_survey

CHECKOUT = Path(startracker_ros.__file__).parents[1]
FOLDER = Path(__file__).parent / startracker_ros.__version__
IMU_FROM_CAMERA, BODY_FROM_CAMERA = Rotation.from_rotvec([[0.4, -1.1, 2.0], [-0.9, 0.3, 0.6]]).as_quat().tolist()
FLIGHT = ("--size", "240x180", "--set", "time_offset_s=0.03", "--set", f"imu_from_camera={IMU_FROM_CAMERA}")
CONFIG = f"""\
/**:
  ros__parameters:
    exposure_s: 0.01
    stamp_at: end
    gyro_noise: 1.5e-5
/**/attitude:
  ros__parameters:
    body_from_camera: {BODY_FROM_CAMERA}
/**/bridge:
  ros__parameters:
    udp_layout: nos3
"""


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(argument) for argument in arguments]) == 0
    return [json.loads(line) for line in out.getvalue().splitlines()] if "--json" in arguments else [None]


def rays(path):
    """Pixels at the centre, between the survey's points and beyond them, with their directions."""
    camera = read_camera(path)
    pixels = np.array([[1, 1], [0.31, 1.52], [1.77, 0.43], [1.2, 1.9], [0, 0]]) * camera.centre
    directions = camera.unproject(pixels)
    return {"pixels": pixels, "directions": directions, "projected": camera.project(directions)}


def write_cameras():
    rows = np.hstack(gimbal_survey(np.random.default_rng(0), 100, 0.5))
    np.savetxt(FOLDER / "survey.csv", rows, "%.9f", ",", header="x,y,dx,dy,dz", comments="")
    paths = {model: FOLDER / "cameras" / f"{model}.yaml" for model in MODELS}
    for model, path in paths.items():
        run("calibrate", FOLDER / "survey.csv", "--size", "2592x1944", "--model", model, "--output", path)
    return {model: rays(path) for model, path in paths.items()}


def write_rig(scratch):
    run("simulate", "--output", scratch / "long.mcap", "--duration", 14, *FLIGHT)
    main(["calibrate", str(scratch / "long.mcap"), "--exposure", "0.01", "--output", str(FOLDER / "rig.yaml")])
    rig = read_camera_file(FOLDER / "rig.yaml")
    assert rig.time_offset_s
    return rays(FOLDER / "rig.yaml") | {"imu_from_camera": rig.imu_from_camera, "time_offset_s": rig.time_offset_s}


def write_configs():
    (FOLDER / "config.yaml").write_text(CONFIG)
    shutil.copy(CHECKOUT / "config" / "startracker.yaml", FOLDER / "shipped_config.yaml")
    return {name: read_config(FOLDER / name) for name in ("config.yaml", "shipped_config.yaml")}


def write_flight(scratch):
    run("simulate", "--output", scratch / "short.mcap", "--duration", 0.6, *FLIGHT)
    (FOLDER / "flight.mcap.zstd").write_bytes(zstandard.compress((scratch / "short.mcap").read_bytes(), 19))
    rig = "--camera", FOLDER / "rig.yaml", "--config", FOLDER / "config.yaml"
    answers = run("replay", FOLDER / "flight.mcap.zstd", *rig, "--json")
    return [{key: each[key] for key in ("stamp_ns", "mode", "quaternion_xyzw", "covariance")} for each in answers]


def write_messages(scratch):
    """One of each message that the nodes publish, for the second frame of a stream."""
    run("simulate", "--output", scratch / "stream", "--duration", 0.4, *FLIGHT)
    shutil.copy(scratch / "stream" / "00001.png", FOLDER / "frame.png")
    camera, stamp_ns = read_camera(FOLDER / "rig.yaml"), 1_200_000_000
    tracker = Tracker(camera)
    for step in range(30):
        tracker.add_gyro(10**9 + step * 10**7, (1e-3, -2e-3, 5e-4))
    tracker.track(read_image(scratch / "stream" / "00001.png"), 10**9)
    solution = tracker.track(read_image(scratch / "stream" / "00002.png"), stamp_ns)
    header, prediction = header_fields(stamp_ns, "camera_optical"), tracker._estimator.filter.state
    contents = {
        "Stars": own_messages.stars_fields(header, solution.spots, camera, prediction, 0.001),
        "Matches": own_messages.matches_fields(header, solution.matches, 0.002),
        "Prediction": own_messages.prediction_fields(prediction),
        "Attitude": own_messages.attitude_fields(solution, "camera_optical", True),
    }
    with writing_bag(FOLDER / "messages.mcap") as bag:
        for name, fields in contents.items():
            bag.write(f"/startracker/{name.lower()}", f"startracker_ros/msg/{name}", stamp_ns, fields)
    return contents


def save(name, sections):
    """One entry to a line."""
    blocks = []
    for title, entries in surface.plain(sections).items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        blocks.append(f"{json.dumps(title)}: {{\n{lines}\n}}")
    (FOLDER / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    (FOLDER / "cameras").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        results = {"cameras": write_cameras(), "rig": write_rig(scratch), "configs": write_configs()}
        results |= {"flight": {"answers": write_flight(scratch)}, "messages": write_messages(scratch)}
        save("results.json", results)
        interface = {
            "messages": surface.messages(CHECKOUT),
            "flags": surface.flags(),
            "settings": surface.settings(),
            "names": surface.names(),
            "arguments": surface.arguments(),
            "executables": surface.executables(CHECKOUT),
            "launch_arguments": surface.launch_arguments(CHECKOUT),
        }
        save("surface.json", interface | surface.outputs(lambda *words: run(*words)[0], FOLDER, scratch))
