"""Our time beside the first release's: the first answer with empty caches, a list, and a still frame.

That release is taken from this repository's history, and runs on the same libraries.
"""

import common  # isort: skip

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import race

from startracker_ros import Tracker
from startracker_ros.base.storage import cache_folder
from startracker_ros.sim.star_camera import StarCamera

COMMIT, FOV_DEG, SIZE = "7de8652", 14.5, (2048, 2048)
PEER = f"release {COMMIT}"


@cache
def checkout():
    """Kept beside our indexes, so that its kernels are compiled only once."""
    folder = cache_folder() / f"release-{COMMIT}"
    if not (folder / "startracker_ros").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT, "startracker_ros"], cwd=common.ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


@cache
def released():
    """Its package, under another name."""
    spec = importlib.util.spec_from_file_location("released", checkout() / "startracker_ros/__init__.py")
    sys.modules["released"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package


def first_answer(root, frame):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": empty, "STARTRACKER_CACHE": empty}
        command = [Path(sys.executable).with_name("startracker"), "solve", frame, "--fov", str(FOV_DEG), "--json"]
        printed = subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL)
    return SimpleNamespace(**json.loads(printed))


def first_run():
    """The command, from start to exit. Ours uses every core."""
    image, truth = next(stills(1))
    with tempfile.NamedTemporaryFile(suffix=".png") as frame:
        cv2.imwrite(frame.name, image)
        calls = (partial(first_answer, root, frame.name) for root in (common.ROOT, checkout()))
        return race.race([race.Round(*calls, truth, FOV_DEG)], warm_up=0)


def stills(count):
    simulator, rng = StarCamera(common.TRACKER, common.TRACKER_SENSOR), np.random.default_rng(0)
    for attitude in (common.random_attitude(rng) for _ in range(count)):
        yield simulator.expose(attitude), common.pointing_of(attitude, common.TRACKER)


def rows(lists=2000, frames=100, cold=True):
    trackers = Tracker(fov_deg=FOV_DEG), released().Tracker(fov_deg=FOV_DEG)
    listed = (
        race.Round(
            *(partial(each.solve_stars, pixels, flux, size=SIZE) for each in trackers),
            common.pointing_of(attitude, common.TRACKER),
            FOV_DEG,
        )
        for attitude, pixels, flux in list(
            common.star_lists(StarCamera(common.TRACKER), np.random.default_rng(0), lists + race.TURN)
        )
    )
    still = (
        race.Round(*(partial(each.solve, image) for each in trackers), truth, FOV_DEG)
        for image, truth in stills(frames + 1)
    )
    return [
        *([first_run().row("First answer, with empty caches", PEER)] if cold else []),
        race.race(listed, race.TURN).row("List", PEER),
        race.race(still).row("Still frame", PEER),
    ]


if __name__ == "__main__":
    common.print_table(race.HEADINGS, rows())
