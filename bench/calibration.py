"""The calibration paper's table: every model, over a fleet of simulated cameras with two 300-point surveys each."""

import common  # isort: skip

import argparse
import timeit

import numpy as np

from startracker_ros import Camera
from startracker_ros.calibrate.models import Fitter
from startracker_ros.calibrate.names import MODELS
from startracker_ros.calibrate.sightings import Data, Sighting
from startracker_ros.sim.survey import SURVEY_CAMERA, gimbal_survey


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cameras", type=int, default=6)
    results, start = {model: [] for model in MODELS}, Camera.from_fov(SURVEY_CAMERA.width, SURVEY_CAMERA.height, 20.0)
    for seed in range(parser.parse_args().cameras):
        rng = np.random.default_rng(seed)
        ripple = rng.uniform(0.08, 0.25), tuple(rng.uniform(0.8, 1.6, 2))
        survey, validation = (Data([Sighting(*gimbal_survey(rng, 300, *ripple))]) for _ in range(2))
        fitter, frame = Fitter(survey, start), validation.pixels[:40].copy()
        for model in MODELS:
            camera = fitter.fit(model)
            seconds = (
                min(timeit.repeat(lambda camera=camera, frame=frame: camera.to_plane(frame), number=5, repeat=10)) / 5
            )
            results[model].append((*validation.errors(camera.unproject), len(camera.learned) / 1000, 1e6 * seconds))
    explicit, rows = np.array(results["explicit"])[:, 0], []
    for model, table in results.items():
        pair, vec, size_kb, each_us = np.mean(table, axis=0)
        change = np.mean(np.array(table)[:, 0] / explicit - 1)
        rows.append((f"`{model}`", f"{pair:.2f}", f"{vec:.2f}", f"{change:+.0%}", f"{size_kb:.0f}", f"{each_us:.0f}"))
    common.print_table(["Model", "E_pair, ″", "E_vec, ″", "E_pair against explicit", "kB", "µs for 40 stars"], rows)


if __name__ == "__main__":
    main()
