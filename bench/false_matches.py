"""Count the answers given to lists and cluttered frames that show no sky. Every one would be wrong."""

import common  # isort: skip

import argparse
from collections import Counter

import cv2
import numpy as np

from startracker_ros import Camera, Tracker
from startracker_ros.jobs.parallel import in_order
from startracker_ros.sim.star_camera import StarCamera

SIZE = (common.TRACKER.width, common.TRACKER.height)
CALIBRATED = Camera(*SIZE, common.TRACKER.fx, common.TRACKER.fy, *common.TRACKER.centre)
KINDS = ("random points", "clumped points", "stars with their y swapped around")
CLUTTERED, CLUTTERED_SHARE, CLUTTERED_SIZE = "cluttered frames", 0.02, (512, 512)
KNOWLEDGE = {"calibrated": 0.6, "field within 5%": 0.35, "field unknown": 0.05}


def cluttered_frame(rng):
    """City lights, or daylight through leaves, beyond a line. There are no stars."""
    shape = CLUTTERED_SIZE[::-1]
    if rng.random() < 0.5:
        light = cv2.GaussianBlur(
            10 ** rng.uniform(3, 5, shape) * (rng.random(shape) < rng.uniform(2e-4, 3e-3)), (0, 0), 1
        )
    else:
        pattern = cv2.GaussianBlur(rng.standard_normal(shape), (0, 0), 2)
        light = cv2.GaussianBlur(1500.0 * (pattern > rng.uniform(1.5, 3) * pattern.std()), (0, 0), 0.6)
    along = np.tensordot(rng.normal(size=2), np.indices(shape), 1)
    return (light * (along > np.quantile(along, rng.uniform(0, 0.7))) + rng.normal(100, 4, shape)).astype(np.float32)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=100_000)
    parser.add_argument("--jobs", type=int, default=0)
    options = parser.parse_args()
    simulator = StarCamera(common.TRACKER)
    trackers = dict(zip(KNOWLEDGE, (Tracker(CALIBRATED), Tracker(fov_deg=14.5), Tracker()), strict=True))

    def attempt(index):
        rng = np.random.default_rng(index)
        kind, knowledge, count = (
            rng.choice(KINDS),
            rng.choice(list(KNOWLEDGE), p=list(KNOWLEDGE.values())),
            rng.integers(5, 31),
        )
        if knowledge != "calibrated" and rng.random() < CLUTTERED_SHARE:
            return CLUTTERED, str(knowledge), trackers[knowledge].solve(cluttered_frame(rng)).solved
        pixels, flux = rng.random((count, 2)) * SIZE, rng.random(count)
        if kind == KINDS[1]:
            pixels = (pixels[rng.integers(3, size=count)] + rng.normal(0, 120, (count, 2))) % SIZE
        elif kind == KINDS[2]:
            _, pixels, flux = next(common.star_lists(simulator, rng, 1, magnitude=5.7))
            pixels[:, 1] = np.roll(pixels[:, 1], 1)
        return str(kind), str(knowledge), trackers[knowledge].solve_stars(pixels, flux, size=SIZE).solved

    counts = Counter(in_order(attempt, range(options.lists), options.jobs))
    rows = [
        [
            kind,
            *(
                f"{counts[kind, known, True]} of {counts[kind, known, True] + counts[kind, known, False]}"
                for known in KNOWLEDGE
            ),
        ]
        for kind in (*KINDS, CLUTTERED)
    ]
    common.print_table(["Solved", *KNOWLEDGE], rows)
    return any(solved for _, _, solved in counts)


if __name__ == "__main__":
    raise SystemExit(main())
