"""A stream of starless frames full of hot pixels, beside lost-in-space solves by the same camera in the same turn."""

import common  # isort: skip

import argparse
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import race

from startracker_ros import Camera, Tracker
from startracker_ros.motion.paths import steady_turns
from startracker_ros.optics.camera import Focal
from startracker_ros.sim.star_camera import Sensor, StarCamera

CAMERA = Camera.from_fov(1024, 768, 16.0)
SETTLING = 20  # starless frames that are left out
PERIOD_NS, SAMPLES = 10**8, 10  # between frames, and of the gyro in that time
EXPOSURE_S = 0.01
# Each has the frames that are tracked first, and the gyro's rate once the stars are gone.
STREAMS = {
    "capped, no gyro": (0, None),
    "blinded, no gyro": (10, None),
    "blinded, a slow turn": (10, (0.01, -0.015, 0.005)),
    "blinded, a turn that draws streaks": (10, (0.1, -0.15, 0.05)),
}
LONE, CLUSTERS, FLICKERING = 300, 40, 60


class Blinded:
    """A sensor's defects: lone hot pixels, bright clusters, and clusters near the threshold."""

    def __init__(self, camera, rng):
        self.rng, self.charge = rng, np.zeros((camera.height, camera.width), np.float32)
        for count, side, low, high in ((LONE, 1, 30, 3000), (CLUSTERS, 2, 40, 1500), (FLICKERING, 2, 8, 18)):
            for y, x in rng.integers(4, np.array(self.charge.shape) - 4, (count, 2)):
                self.charge[y : y + side, x : x + side] += low * (high / low) ** rng.random()

    def over(self, image):
        return (image + self.charge).clip(0, 4095).astype(np.uint16)

    def frame(self):
        return self.over(64 + 4 * self.rng.standard_normal(self.charge.shape, np.float32))


def _fix(tracker, image, stamp_ns):
    solution = tracker.track(image, stamp_ns)
    return solution.solved and solution  # a coasting attitude is no answer to this frame


def rounds(camera, known, tracked, turn_rad_s, frames):
    rng = np.random.default_rng(0)
    blinded, simulator = Blinded(camera, rng), StarCamera(camera, Sensor(hot_pixels=0))
    attitudes = [common.random_attitude(rng) for _ in range(race.TURN)]
    turns = steady_turns(turn_rad_s, EXPOSURE_S) if turn_rad_s else None
    skies, still = [(simulator.expose(each, turns), each) for each in attitudes], simulator.expose(attitudes[0])
    stream, single = (Tracker(**known, exposure_s=EXPOSURE_S) for _ in range(2))

    def step(number, image, rate_rad_s):
        stamp_ns = (10 + number) * PERIOD_NS
        if turn_rad_s:  # the samples are outside the race, since a solved frame's time has none
            for sample in range(1 - SAMPLES // 2, 1 + SAMPLES // 2):
                stream.add_gyro(stamp_ns + sample * PERIOD_NS // SAMPLES, rate_rad_s)
        return partial(_fix, stream, image, stamp_ns)

    for number in range(tracked):
        if not step(number, blinded.over(still), (0.0, 0.0, 0.0))():
            raise RuntimeError("the stream was not tracked before it was blinded")
    for number in range(SETTLING + frames):
        image, attitude = skies[number % len(skies)]
        ours = step(tracked + number, blinded.frame(), turn_rad_s)
        theirs = partial(single.solve, image, rate_rad_s=turn_rad_s)
        yield race.Round(ours, theirs, common.pointing_of(attitude, camera), camera.fov_deg)


def rows(frames=200, camera=CAMERA):
    """The ratio is of our mean to a solved frame's median, which a few slow skies cannot flatter.

    No starless frame should be answered, so ours should be neither right nor wrong.
    """
    exact = replace(camera, focal=Focal.CALIBRATED)
    fields = {"calibrated": {"camera": exact}, "rough field": {"fov_deg": 1.03 * camera.fov_deg}, "unknown field": {}}
    table = []
    for (field, known), (name, stream) in product(fields.items(), STREAMS.items()):
        result = race.race(rounds(camera, known, *stream, frames), SETTLING)
        mean, median = result.times_ms.mean(0), np.median(result.times_ms, axis=0)
        work = f"Starless stream, {field}, {name}"
        cells = [f"{mean[side]:.3g} (median {median[side]:.3g})" for side in range(2)]
        table.append((work, "a solved frame", *cells, f"{mean[0] / median[1]:.2f}", *result.counts))
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200, help=f"in each stream, after the first {SETTLING}")
    common.print_table(race.HEADINGS, rows(parser.parse_args().frames))


if __name__ == "__main__":
    main()
