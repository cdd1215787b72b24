"""The calibration paper's experiments on a fleet of simulated cameras: every model, and network and survey size."""

import common  # isort: skip

import argparse
import timeit
from functools import partial

import numpy as np

from startracker_ros import Camera
from startracker_ros.base.algebra import normalised
from startracker_ros.calibrate.learning import fit_rbf
from startracker_ros.calibrate.models import Fitter
from startracker_ros.calibrate.names import MODELS
from startracker_ros.calibrate.sightings import Data, Sighting
from startracker_ros.optics.regressors import rbf
from startracker_ros.sim.survey import SURVEY_CAMERA, gimbal_survey

POINTS, SURVEY_SIZES = 300, (100, 300, 600, 1200)
WIDTHS = (2.0, 1.0, 0.7, 0.5, 0.35, 0.25)  # of the Gaussians, which sets how many the grid has
PAPER_E_PAIR_ARCSEC = {
    "explicit": 3.51,
    "rational": 3.54,
    "delaunay": 2.80,
    "hybrid-rbf": 2.72,
    "hybrid-mlp1": 3.62,
    "hybrid-mlp3": 3.32,
    "hybrid-svm": 2.50,
    "implicit-rbf": 2.48,
    "implicit-mlp1": 4.38,
    "implicit-mlp3": 3.41,
    "implicit-grnn": 1.84,
    "implicit-svm": 431.67,
}


def surveys(seed, points):
    """One camera's survey, and a second to score a model on."""
    rng = np.random.default_rng(seed)
    ripple = rng.uniform(0.08, 0.25), tuple(rng.uniform(0.8, 1.6, 2))
    return [Sighting(*gimbal_survey(rng, count, *ripple)) for count in (points, POINTS)]


def every_model(cameras):
    results, start = {model: [] for model in MODELS}, Camera.from_fov(SURVEY_CAMERA.width, SURVEY_CAMERA.height, 20.0)
    for seed in range(cameras):
        survey, validation = (Data([each]) for each in surveys(seed, POINTS))
        fitter, frame = Fitter(survey, start), validation.pixels[:40].copy()
        for model in MODELS:
            camera = fitter.fit(model)
            seconds = min(timeit.repeat(partial(camera.to_plane, frame), number=5, repeat=10)) / 5
            results[model].append((*validation.errors(camera.unproject), len(camera.learned) / 1000, 1e6 * seconds))
    explicit, rows = np.array(results["explicit"])[:, 0], []
    for model, table in results.items():
        pair, vec, size_kb, each_us = np.mean(table, axis=0)
        ratios, paper = np.array(table)[:, 0] / explicit, PAPER_E_PAIR_ARCSEC.get(model)
        errors = f"{paper:.2f}" if paper else "", f"{pair:.2f}", f"{vec:.2f}"
        rows.append(
            (f"`{model}`", *errors, f"{ratios.mean():.2f} ({ratios.max():.2f})", round(size_kb), round(each_us))
        )
    headings = ["Model", "The paper's E_pair, ″", "E_pair, ″", "E_vec, ″", "E_pair over `explicit`'s (worst)"]
    common.print_table([*headings, "kB", "µs for 40 stars"], rows)


def rbf_of_width(width, points, seed):
    """The count of Gaussians in an implicit RBF of that width, and its E_vec."""

    def scaled(pixels):
        return (pixels - SURVEY_CAMERA.centre) / (SURVEY_CAMERA.width / 2)

    survey, validation = surveys(seed, points)
    arrays = fit_rbf(scaled(survey.pixels), survey.directions[:, :2] / survey.directions[:, 2:], [width])
    errors = Data([validation]).errors(lambda pixels: normalised(np.insert(rbf(**arrays)(scaled(pixels)), 2, 1, 1)))
    return len(arrays["across"]) * len(arrays["down"]), errors.vec_arcsec


def network_and_survey_size(cameras):
    rows = []
    for width in WIDTHS:
        fits = np.array([[rbf_of_width(width, points, seed) for seed in range(cameras)] for points in SURVEY_SIZES])
        rows.append((f"{np.median(fits[..., 0]):.0f}", *(f"{each:.2f}" for each in fits[..., 1].mean(1))))
    common.print_table(["Neurons", *(f"E_vec from {points} points, ″" for points in SURVEY_SIZES)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cameras", type=int, default=6)
    cameras = parser.parse_args().cameras
    every_model(cameras)
    network_and_survey_size(cameras)


if __name__ == "__main__":
    main()
