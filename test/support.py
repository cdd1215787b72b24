"""Scenes and measures that the tests share."""

import json
import math
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Camera
from startracker_ros.sim.faults import CHEAP
from startracker_ros.sim.flight import Flight, flight_camera
from startracker_ros.sim.star_camera import Sensor, StarCamera
from startracker_ros.sky.epoch import parse_utc

ROOT = Path(__file__).resolve().parents[1]
REAL_SKY = Path(os.environ.get("STARTRACKER_REAL_SKY") or ROOT / "real-sky").resolve()
BIN = Path(sys.executable).parent
ARCSEC = math.radians(1 / 3600)
CAMERA = Camera.from_fov(640, 480, 16.0)
LIST_CAMERA = Camera.from_fov(2048, 2048, 14.5)

needs_real_sky = pytest.mark.skipif(not REAL_SKY.is_dir(), reason="STARTRACKER_REAL_SKY names no folder of real frames")


def attitude(seed):
    return Rotation.random(None, np.random.default_rng(seed)).as_matrix()


def frame(seed=0, camera=CAMERA, turns=None, **sensor):
    """A simulated frame of `attitude(seed)`."""
    return StarCamera(camera, Sensor(**sensor), seed).expose(attitude(seed), turns)


def lists(count, camera=LIST_CAMERA, **conditions):
    """(attitude, pixels, flux) with at least six real stars."""
    simulator, made = StarCamera(camera), []
    for seed in range(100 * count):
        pixels, flux = simulator.list_stars(attitude(seed), **conditions)
        if len(pixels) - conditions.get("false_stars", 0) >= 6:
            made.append((attitude(seed), pixels, flux))
        if len(made) == count:
            break
    return made


def error_rad(quaternion, truth):
    """The rotation vector from the truth to the answer, about the camera's axes."""
    return (Rotation.from_matrix(truth).inv() * Rotation.from_quat(quaternion)).as_rotvec()


def off_arcsec(quaternion, truth):
    """Across the boresight."""
    return math.hypot(*error_rad(quaternion, truth)[:2]) / ARCSEC


def nees(solution, truth):
    error = error_rad(solution.quaternion_xyzw, truth)
    return error @ np.linalg.solve(solution.covariance, error)


def cheap_flight():
    """The one in `late_bag`."""
    return Flight(flight_camera(640, 480), faults=replace(CHEAP, camera_late_s=0.35))


def true_attitude(flight, stamp_ns):
    """At a stamp on the gyro's clock, in a bag that `startracker simulate` wrote."""
    return flight.attitude((stamp_ns - parse_utc("2026-07-02T00:00:00")) / 1e9 - flight.gyro.delay_s)


def real_entries(prefix=""):
    entries = json.loads((REAL_SKY / "truth.json").read_text()) if REAL_SKY.is_dir() else []
    return [entry | {"path": REAL_SKY / entry["file"]} for entry in entries if entry["file"].startswith(prefix)]


def real_attitude(entry):
    return Rotation.from_euler(
        "ZYZ", [entry["ra_deg"], 90 - entry["dec_deg"], 270 - entry["roll_deg"]], degrees=True
    ).as_matrix()


def is_real_answer(quaternion, entry):
    """Within 0.1% of the field across the boresight, and 0.1° in roll."""
    x, y, z = np.degrees(error_rad(quaternion, real_attitude(entry)))
    return math.hypot(x, y) < 0.001 * entry["hfov_deg"] and abs(z) < 0.1


def write_lists(path, frames):
    rows = [
        f"{n},{x:.4f},{y:.4f},{f:.1f}"
        for n, (_, pixels, flux) in enumerate(frames)
        for (x, y), f in zip(pixels, flux, strict=True)
    ]
    path.write_text("\n".join(["frame,x,y,flux", *rows]) + "\n")
    return path
