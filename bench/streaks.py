"""Streaked frames, beside tetra3rs with the options that serve it best on them. It is never told the rate."""

import common  # isort: skip

import argparse
from functools import partial

import numpy as np
from race import HEADINGS, Round, peer_frame, race

from startracker_ros import Camera, Tracker
from startracker_ros.motion.paths import steady_turns
from startracker_ros.sim.star_camera import StarCamera

EXTRACTION = {"sigma_threshold": 3, "min_pixels": 6}
MATCHING = {"match_max_error": 0.002}  # as many are right as with any looser match, and sooner
WIDE = Camera.from_fov(1920, 1200, 20.0)
TURNS_DEG_S = {  # each is 10°/s across the line of sight
    "": (common.TRACKER, (7.07, 7.07, 0.0)),
    ", along the rows": (common.TRACKER, (0.0, 10.0, 0.0)),
    ", with 20°/s of roll": (common.TRACKER, (-9.2, 3.9, 20.0)),
    ", 1920×1200 and 20° wide": (WIDE, (4.5, -8.9, 0.0)),
}


def streaked_rounds(count, camera, rate_rad_s, told):
    sensor, rng, fov_deg = common.TRACKER_SENSOR, np.random.default_rng(0), round(camera.fov_deg, 1)
    tracker, simulator = Tracker(fov_deg=fov_deg, exposure_s=sensor.exposure_s), StarCamera(camera, sensor)
    for _ in range(count + 1):
        attitude = common.random_attitude(rng)
        image = simulator.expose(attitude, steady_turns(rate_rad_s, sensor.exposure_s))
        ours = partial(tracker.solve, image, rate_rad_s=rate_rad_s if told else None)
        theirs = partial(peer_frame, image, fov_deg, MATCHING, **EXTRACTION)
        yield Round(ours, theirs, common.pointing_of(attitude, camera), fov_deg)


def rows(count=100, every_turn=False):
    """With the rate given and not, of the first turn or of all."""
    return [
        race(streaked_rounds(count, camera, np.radians(rate_deg_s), told)).row(
            f"Streaked at 10°/s{name}, rate {'given' if told else 'not given'}", "tetra3rs"
        )
        for name, (camera, rate_deg_s) in list(TURNS_DEG_S.items())[: None if every_turn else 1]
        for told in (True, False)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--every-turn", action="store_true", help="other directions of turn, and another camera")
    options = parser.parse_args()
    common.print_table(HEADINGS, rows(options.frames, options.every_turn))


if __name__ == "__main__":
    main()
