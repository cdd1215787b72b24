"""Time and memory of `startracker solve` at the usual size of input and at ten times that, and its start-up."""

import common  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from startracker_ros import Camera
from startracker_ros.sim.star_camera import StarCamera

COMMAND = Path(sys.executable).with_name("startracker")
# A child's peak memory starts from its parent's, so a small process stands in between.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def solve(*arguments):
    """The sum of the frames' `time_ms`, and the peak memory in MB."""
    command = [
        sys.executable,
        "-c",
        MEASURE,
        COMMAND,
        "solve",
        *map(str, arguments),
        "--fov",
        "14.5",
        "--jobs",
        "1",
        "--json",
    ]
    *answers, peak_kb = map(json.loads, subprocess.check_output(command, text=True).splitlines())
    assert all(answer["solved"] for answer in answers)
    return sum(answer["time_ms"] for answer in answers), peak_kb / 1024


def wall_s(*arguments):
    times = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([COMMAND, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return f"{np.median(times):.2f}"


def main():
    truth, rng = common.random_attitude(np.random.default_rng(0)), np.random.default_rng(0)
    pixels, flux = StarCamera(common.TRACKER).list_stars(truth)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for side in (2048, 6476):
            cv2.imwrite(
                f"{side}.tiff",
                StarCamera(Camera.from_fov(side, side, 14.5), common.TRACKER_SENSOR).expose(truth),
                [cv2.IMWRITE_TIFF_COMPRESSION, 1],
            )
        for count in (5000, 50_000):
            rows = np.r_[np.c_[pixels, flux], rng.random((count, 3)) * (2047, 2047, flux.min())]
            np.savetxt(f"{count}.csv", rows, "%.3f", ",", header="x,y,flux", comments="")
        cases = {
            "Pixels: 2048², 5 frames": [[f"{side}.tiff"] * 5 for side in (2048, 6476)],
            "Stars: 5,000, 5 lists": [[f"{count}.csv"] * 5 + ["--size", "2048x2048"] for count in (5000, 50_000)],
            "Frames: 20 of 2048²": [["2048.tiff"] * count for count in (20, 200)],
        }
        rows = []
        for name, (usual, tenfold) in cases.items():
            (usual_ms, usual_mb), (ten_ms, ten_mb) = solve(*usual), solve(*tenfold)
            rows.append((name, f"{ten_ms / usual_ms:.1f}×", f"{usual_mb:.0f}", f"{ten_mb:.0f}"))
        common.print_table(["Ten times the", "Time", "Peak MB before", "Peak MB after"], rows)
        common.print_table(
            ["Command", "Seconds"],
            [
                ("`--help`", wall_s("--help")),
                ("`solve` on one 2048² frame", wall_s("solve", "2048.tiff", "--fov", "14.5")),
            ],
        )


if __name__ == "__main__":
    main()
