"""Our time beside tetra3rs's, on one thread each, taking turns on the same inputs."""

import common  # isort: skip

import argparse
import time
from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import tetra3rs

from startracker_ros import Mode, Tracker
from startracker_ros.motion.paths import steady_turns
from startracker_ros.sim.flight import Flight
from startracker_ros.sim.star_camera import StarCamera

FOV_DEG, SIZE = 14.5, (2048, 2048)
SLEW = np.radians([7.07, 7.07, 0.0])


def race(name, rounds):
    """Each round is two calls, ours and theirs, that say whether they solved. The first round only warms up.

    They take turns of 20 rounds. That many large frames overflow the processor's cache, so each is read from memory.
    """
    times, solved = ([], []), ([], [])
    while turn := list(islice(rounds, 20)):
        for side in range(2):
            for calls in turn:
                start = time.perf_counter()
                solved[side].append(bool(calls[side]()))
                times[side].append(1e3 * (time.perf_counter() - start))
    times, solved = np.transpose(times)[1:], np.transpose(solved)[1:].sum(0)
    median, worst = np.percentile(times, [50, 99], axis=0)
    cells = [f"{median[n]:.3g} ({worst[n]:.3g})" for n in range(2)]
    return name, *cells, f"{median[0] / median[1]:.2f}", f"{solved[0]}, {solved[1]} of {len(times)}"


def peer_frame(image, fov_deg, extract=tetra3rs.extract_centroids_fast, **options):
    return common.peer_solve(
        extract(image, threads=1, max_centroids=100).centroids, *image.shape[::-1], fov_deg, **options
    )


def list_rounds(count, false_stars):
    tracker, rng = Tracker(fov_deg=FOV_DEG), np.random.default_rng(0)
    for _, pixels, flux in list(common.star_lists(StarCamera(common.TRACKER), rng, count + 1, false_stars=false_stars)):
        theirs = np.column_stack([pixels - common.TRACKER.centre, flux])
        yield (
            (lambda p=pixels, f=flux: tracker.solve_stars(p, f, size=SIZE).solved),
            partial(common.peer_solve, theirs, *SIZE, FOV_DEG),
        )


def frame_rounds(count, rate=None):
    tracker, rng = Tracker(fov_deg=FOV_DEG, exposure_s=common.TRACKER_SENSOR.exposure_s), np.random.default_rng(0)
    simulator = StarCamera(common.TRACKER, common.TRACKER_SENSOR)
    full = {
        "extract": partial(tetra3rs.extract_centroids, max_elongation=None),
        "match_radius": 0.02,
        "match_max_error": 0.005,
    }
    for _ in range(count + 1):
        image = simulator.expose(
            common.random_attitude(rng), None if rate is None else steady_turns(rate, simulator.sensor.exposure_s)
        )
        yield (
            (lambda i=image: tracker.solve(i, rate_rad_s=rate).solved),
            partial(peer_frame, image, FOV_DEG, **({} if rate is None else full)),
        )


def real_rounds(entries):
    for entry in entries[:1] + entries:
        tracker, image = Tracker(fov_deg=entry["fov_deg"]), cv2.imread(str(entry["path"]), cv2.IMREAD_ANYDEPTH)
        common.peer_database(entry["fov_deg"])
        Tracker(fov_deg=entry["fov_deg"], time_limit_s=0.01).solve(image)  # loads what this frame needs
        tracker.solve_stars([], size=image.shape[::-1])
        yield (lambda t=tracker, i=image: t.solve(i).solved), partial(peer_frame, image, entry["fov_deg"])


def tracked_rounds(count):
    """Our time covers the frame and the gyro samples since the last one, at 30 Hz and 200 Hz."""
    flight, samples = Flight(common.TRACKER, common.TRACKER_SENSOR, gyro_hz=200.0), []
    tracker = Tracker(fov_deg=FOV_DEG, exposure_s=common.TRACKER_SENSOR.exposure_s)

    def track(samples, image, stamp_ns):
        for sample in samples:
            tracker.add_gyro(*sample)
        return tracker.track(image, stamp_ns).mode == Mode.TRACKING

    for time_s, is_frame in flight.schedule(30.0, (count + 4.5) / 30):
        stamp_ns = round((1 + time_s) * 1e9)
        if not is_frame:
            samples.append((stamp_ns, flight.gyro.measure(flight.rate(time_s)).tolist(), flight.gyro.variance))
            continue
        image = flight.frame(time_s)
        ours, samples = partial(track, samples, image, stamp_ns), []
        if time_s < 0.1:
            ours()
        else:
            yield ours, partial(peer_frame, image, FOV_DEG)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=2000)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--real", type=Path, default=common.REAL_SKY, help="a folder of real frames with a truth.json")
    options = parser.parse_args()
    common.peer_database(FOV_DEG)
    rows = [
        race("List", list_rounds(options.lists, 0)),
        race("List with 5 false stars", list_rounds(options.lists, 5)),
        race("Still frame", frame_rounds(options.frames)),
        race("Frame streaked at 10°/s", frame_rounds(options.frames, SLEW)),
        race("Tracked frame, with the filter", tracked_rounds(options.frames)),
    ]
    if entries := common.real_frames(options.real):
        rows.append(race("Real frame", real_rounds(entries)))
    common.print_table(["Work", "Ours, ms", "tetra3rs, ms", "Ratio", "Solved"], rows)


if __name__ == "__main__":
    main()
