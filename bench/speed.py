"""Every figure of speed, side by side in one run: beside tetra3rs, the first release, and our own plainer frames."""

import common  # isort: skip

import argparse
from functools import partial

import colour
import numpy as np
import race
import real
import release
import starless
import streaks

from startracker_ros import Tracker
from startracker_ros.sim.flight import Flight
from startracker_ros.sim.star_camera import StarCamera

FOV_DEG, SIZE, PEER = 14.5, (2048, 2048), "tetra3rs"
FRAMES_TO_SETTLE = 4


def list_rounds(count, false_stars):
    tracker, rng = Tracker(fov_deg=FOV_DEG), np.random.default_rng(0)
    for attitude, pixels, flux in list(
        common.star_lists(StarCamera(common.TRACKER), rng, count + 1, false_stars=false_stars)
    ):
        theirs = np.column_stack([pixels - common.TRACKER.centre, flux])
        yield race.Round(
            partial(tracker.solve_stars, pixels, flux, size=SIZE),
            partial(common.peer_solve, theirs, *SIZE, FOV_DEG),
            common.pointing_of(attitude, common.TRACKER),
            FOV_DEG,
        )


def still_rounds(count):
    tracker = Tracker(fov_deg=FOV_DEG)
    for image, truth in release.stills(count + 1):
        yield race.Round(partial(tracker.solve, image), partial(race.peer_frame, image, FOV_DEG), truth, FOV_DEG)


def tracked_rounds(count):
    """Our time covers the frame and the gyro samples since the last one, at 30 Hz and 200 Hz."""
    flight, samples = Flight(common.TRACKER, common.TRACKER_SENSOR, gyro_hz=200.0), []
    tracker = Tracker(fov_deg=FOV_DEG, exposure_s=common.TRACKER_SENSOR.exposure_s)

    def track(samples, image, stamp_ns):
        for sample in samples:
            tracker.add_gyro(*sample)
        return tracker.track(image, stamp_ns)

    for time_s, is_frame in flight.schedule(30.0, (count + FRAMES_TO_SETTLE + 0.5) / 30):
        stamp_ns = round((1 + time_s) * 1e9)
        if not is_frame:
            samples.append((stamp_ns, flight.gyro.measure(flight.rate(time_s)).tolist(), flight.gyro.variance))
            continue
        image, truth = flight.frame(time_s), common.pointing_of(flight.attitude(time_s), common.TRACKER)
        yield race.Round(
            partial(track, samples, image, stamp_ns), partial(race.peer_frame, image, FOV_DEG), truth, FOV_DEG
        )
        samples = []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=2000)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--warm", action="store_true", help="Leave out the first answer with empty caches")
    options = parser.parse_args()
    rows = [
        race.race(list_rounds(options.lists, 0)).row("List", PEER),
        race.race(list_rounds(options.lists, 5)).row("List with 5 false stars", PEER),
        race.race(still_rounds(options.frames)).row("Still frame", PEER),
        race.race(tracked_rounds(options.frames), FRAMES_TO_SETTLE).row("Tracked frame, with the filter", PEER),
        *streaks.rows(),
        *real.rows(),
        *release.rows(options.lists, options.frames, cold=not options.warm),
        *starless.rows(),
        *colour.rows(),
    ]
    common.print_table(race.HEADINGS, rows)


if __name__ == "__main__":
    main()
