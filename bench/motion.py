"""The deblurring paper's experiments, on its camera: 20°, 865×865, 10 ms."""

import common  # isort: skip

import argparse
import math
import runpy

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Tracker
from startracker_ros.base.algebra import matrix_of
from startracker_ros.base.pixels import read_only
from startracker_ros.detect.background import flattened, survey
from startracker_ros.detect.richardson_lucy import ensemble, restore
from startracker_ros.motion.paths import Exposure, steady_turns, tiled_paths
from startracker_ros.motion.predict import predict_spots
from startracker_ros.reports.annotate import save_picture
from startracker_ros.sim.flight import Flight, flight_camera
from startracker_ros.sim.star_camera import Sensor, StarCamera
from startracker_ros.sky.epoch import Epoch

CAMERA = Camera.from_fov(865, 865, 20.0)
AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1), "x, y": (1, 1, 0), "x, y, z": (1, 1, 1)}
RATES_DEG_S = (10, 20, 30, 45, 65, 90, 120, 160, 210, 280, 370, 490, 650, 860)
DEBLURS = ("none", "richardson-lucy", "matched")


def noisy(light, noise, rng):
    """Gaussian: 13 electrons of read noise. Poisson: only the shot noise of the stars and 5 electrons of sky."""
    return (light + rng.normal(100, 13, light.shape) if noise == "Gaussian" else rng.poisson(light + 5)).astype(
        np.float32
    )


def highest_rate(axis, noise, deblur, frames):
    """The highest rung at which every frame is right, by bisection."""
    simulator, tracker = (
        StarCamera(CAMERA, Sensor(faintest_magnitude=7.0)),
        Tracker(CAMERA, deblur=deblur, exposure_s=0.01, time_limit_s=0.1),
    )

    def right(rate, seed):
        truth = common.random_attitude(rng := np.random.default_rng(seed))
        solution = tracker.solve(
            noisy(simulator.starlight(truth, steady_turns(rate, 0.01)), noise, rng), rate_rad_s=rate
        )
        return solution.solved and common.is_right(matrix_of(solution.quaternion_xyzw), truth, 20.0)

    low, high = -1, len(RATES_DEG_S)
    while high - low > 1:
        middle = (low + high) // 2
        holds = all(right(np.radians(RATES_DEG_S[middle]) * np.array(axis), seed) for seed in range(frames))
        low, high = (middle, high) if holds else (low, middle)
    return "none" if low < 0 else f"{'≥' * (high == len(RATES_DEG_S))}{RATES_DEG_S[low]}"


def iteration_counts():
    searched_sample, rng = (
        runpy.run_path(str(common.ROOT / "training/train_iterations.py"))["searched_sample"],
        np.random.default_rng(1),
    )
    sums, searched = np.array(sorted((searched_sample(rng) for _ in range(60)), reverse=True)).T
    predicted = ensemble().run(None, {"spectrum_sum": sums[:, None].astype(np.float32)})[0][:, 0]
    thirds = zip(("Short", "Middling", "Long"), np.split(predicted, 3), np.split(searched, 3), strict=True)
    rows = [
        (name, f"{np.median(ours):.0f}", "{1:.0f} ({0:.0f} to {2:.0f})".format(*np.percentile(theirs, [25, 50, 75])))
        for name, ours, theirs in thirds
    ]
    common.print_table(["Streaks", "Predicted, median", "Searched, median (quartiles)"], rows)


def spot_prediction():
    """Five seconds of frames, then 15 s with none, through the slew."""
    worst = []
    for seed in range(5):
        flight = Flight(camera := flight_camera(865, 865), seed=seed)
        tracker = Tracker(camera, exposure_s=0.01)
        for time_s, is_frame in flight.schedule(5.0, 20.005):
            if not is_frame:
                tracker.add_gyro(
                    stamp_ns := round((1 + time_s) * 1e9),
                    flight.gyro.measure(flight.rate(time_s)),
                    flight.gyro.variance,
                )
            elif time_s < 5:
                tracker.track(flight.frame(time_s), round((1 + time_s) * 1e9))
        spots = predict_spots(tracker._intake.forecast.predict(stamp_ns), camera, Epoch(), 30)
        true = camera.project(flight.star_camera.stars(flight.attitude(20.0), 7.5)[0])
        worst.append(np.nanmin(np.linalg.norm(spots.pixels[:, None] - true, axis=2), axis=1).max())
    print(f"Worst predicted spot after 15 s, in five flights: {', '.join(f'{each:.2f}' for each in worst)} px\n")


def picture():
    truth, turns = (
        Rotation.from_euler("ZYZ", [84, 93, 0], degrees=True).as_matrix(),
        steady_turns([math.radians(60), math.radians(40), 0], 0.01),
    )
    image = read_only(StarCamera(CAMERA).expose(truth, turns))
    background = survey(image)
    panels = (
        flattened(image, background),
        restore(flattened(image, background), tiled_paths(CAMERA, Exposure.of(turns)), background),
    )
    shown = [
        np.pad(((each[250:650, 230:650] + 3) * 5).clip(0, 255), ((0, 0), (0, 4)), constant_values=255)
        for each in panels
    ]
    save_picture(common.PICTURES / "deblur.png", cv2.hconcat(shown).astype(np.uint8) & 0xF8)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=4, help="that must all be right at a rate")
    frames = parser.parse_args().frames
    picture()
    spot_prediction()
    iteration_counts()
    rows = (
        [noise, name, *(highest_rate(axis, noise, deblur, frames) for deblur in DEBLURS)]
        for noise in ("Gaussian", "Poisson")
        for name, axis in AXES.items()
    )
    common.print_table(["Noise", "°/s about each of", "Unrestored", "Richardson-Lucy", "Matched filter"], rows)


if __name__ == "__main__":
    main()
