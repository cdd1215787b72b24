"""Faulty rigs, flown with matches whose noise is known. The tracker is told nothing of the faults."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ARCSEC, error_rad, nees

from startracker_ros import Camera, Mode
from startracker_ros.estimate.stage import Estimator
from startracker_ros.motion.gyro import Gyro
from startracker_ros.records import GyroUse, Matches, Mounts, Spots
from startracker_ros.settings import Settings
from startracker_ros.sim.faults import CHEAP, IDEAL, Faults
from startracker_ros.sim.flight import Flight
from startracker_ros.sim.motions import BLACKOUT_S

CAMERA = Camera(800, 600, 2200, 2200, 399.5, 299.5)
NOISE_PX, STARS, START_NS = 0.05, 20, 10**10


def matches_at(flight, time_s, rng):
    """Each star is seen at its own row's time."""
    if flight.blinded(time_s):
        return Matches(CAMERA, 0, "too_few_stars")
    if 0 < flight.faults.freeze_at_s <= time_s:
        time_s, rng = flight.faults.freeze_at_s, np.random.default_rng(0)
    pixels = rng.random((STARS, 2)) * (CAMERA.width - 1, CAMERA.height - 1)
    rows_s = flight.readout_s * (pixels[:, 1] - CAMERA.cy) / CAMERA.height
    turns = Rotation.from_rotvec(np.outer(rows_s, flight.rate(time_s)))
    directions = turns.apply(CAMERA.unproject(pixels)) @ flight.attitude(time_s).T
    covariance = np.tile([NOISE_PX**2, 0, NOISE_PX**2], (STARS, 1))
    spots = Spots(pixels + rng.normal(0, NOISE_PX, pixels.shape), np.ones(STARS), covariance)
    hip = np.arange(STARS) + 1
    return Matches(CAMERA, STARS, "", "quad", 1e-20, spots, hip, np.ones(STARS), directions, False, np.zeros(6))


@cache
def flown(faults, seed=0, duration_s=22.0, **settings):
    flight, rng, settings = Flight(CAMERA, seed=seed, faults=faults), np.random.default_rng(seed), Settings(**settings)
    mounts = Mounts(flight.imu_from_camera if faults.mounting == "declared" else None)
    estimator, frames, samples, advice = Estimator(settings, Gyro(settings), mounts), [], [], set()
    for arrival in flight.arrivals(5.0, duration_s):
        stamp_ns = START_NS + round(arrival.stamp_s * 1e9)
        if not hasattr(arrival, "rate_rad_s"):
            frames.append((stamp_ns, estimator.update(stamp_ns, matches_at(flight, arrival.time_s, rng))))
            advice |= set(estimator.advice().values())
        elif estimator.gyro.add(stamp_ns, arrival.rate_rad_s, flight.gyro.declared_variance):
            estimator.keep_up()
            samples.append(estimator.between_frames())
    samples = [each for each in samples if each and each.quaternion_xyzw]
    return SimpleNamespace(flight=flight, frames=frames, samples=samples, rig=estimator.rig, advice=" ".join(advice))


def scores(run, solutions, since_s=0.0):
    """The time and NEES of each attitude, held to the truth at its own stamp."""
    valid = [each for each in solutions if each.quaternion_xyzw]
    times_s = np.array([(each.stamp_ns - START_NS) * 1e-9 - run.flight.gyro.delay_s for each in valid])
    values = np.array([nees(each, run.flight.attitude(time_s)) for each, time_s in zip(valid, times_s, strict=True)])
    return times_s[times_s >= since_s], values[times_s >= since_s]


def test_nees_at_the_gyros_rate_is_within_its_bounds_over_random_rigs():
    """The filter allows for errors that this simulator lacks, so the mean may fall below 3; it must not rise."""
    runs = [flown(Faults.random(seed), seed) for seed in range(12)]
    times_s, values = np.concatenate([scores(run, run.samples[::3]) for run in runs], axis=1)
    assert len(values) > 0.8 * 12 * 2200 / 3
    assert np.mean(values > 25) < 0.005
    assert values.max() < 64
    for start_s, end_s in ((5, 11), (11, 15), BLACKOUT_S, (20, 22)):
        assert 0.7 < values[(start_s < times_s) & (times_s < end_s)].mean() < 4.5, start_s


@pytest.mark.parametrize(
    "faults",
    [
        CHEAP,
        replace(CHEAP, mounting="none"),
        replace(CHEAP, camera_late_s=1.2, readout_s=-0.02),
        replace(CHEAP, camera_late_s=-0.6, dropped_frames=0.1),
    ],
    ids=["cheap", "no mounting", "late and read upwards", "early and dropping frames"],
)
def test_the_matrix_clock_and_shutter_are_learned_within_their_sigmas(faults):
    run = flown(faults, 3)
    rig, flight = run.rig, run.flight
    assert rig.gyro_use == GyroUse.IN_USE
    assert abs(rig.time_offset_s - flight.time_offset_s) < 4 * rig.time_offset_sigma_s < 0.004
    assert abs(rig.readout_s - flight.readout_s) < 4 * rig.readout_sigma_s < 0.004
    assert np.abs(rig.gyro_matrix - flight.gyro_matrix).max() < 4 * rig.gyro_matrix_sigma < 0.01
    assert rig.gyro_noise == pytest.approx(faults.gyro_noise, rel=0.5)
    assert rig.frame_jitter_s == pytest.approx(faults.camera_jitter_s, rel=0.4)
    assert scores(run, run.samples)[1].max() < 64


def test_a_cheap_rig_coasts_through_a_blackout_and_tracks_between_late_frames():
    run = flown(CHEAP, 3)
    modes = {round((each.stamp_ns - START_NS) * 1e-9, 1): each for each in run.samples}
    assert (modes[14.0].mode, modes[19.5].mode) == (Mode.LOST_IN_SPACE, Mode.COASTING)
    truth = run.flight.attitude((modes[19.5].stamp_ns - START_NS) * 1e-9)
    assert np.linalg.norm(error_rad(modes[19.5].quaternion_xyzw, truth)) < 300 * ARCSEC


def test_a_drift_alone_reveals_nothing_and_the_covariance_says_so():
    rig = flown(replace(CHEAP, gyro_noise=8e-5), 3, 0.9).rig
    assert not rig.clock_found
    assert rig.gyro_matrix_sigma == pytest.approx(Settings().gyro_matrix_sigma, rel=0.05)


def test_a_well_declared_rig_keeps_the_stamps_of_its_frames():
    run = flown(IDEAL, 3)
    assert [solution.stamp_ns for _, solution in run.frames] == [stamp_ns for stamp_ns, _ in run.frames]
    assert not run.advice


def test_vibration_is_in_the_covariance():
    run = flown(replace(IDEAL, vibration_arcsec=40.0), 3)
    assert np.mean(scores(run, run.samples)[1] > 25) < 0.03
    assert 20 * ARCSEC < run.rig.vibration_rad < 80 * ARCSEC


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"gyro_wiring": "swapped"}, "swapped or flipped"),
        ({"gyro_wiring": "flipped"}, "swapped or flipped"),
        ({"gyro_wiring": "degrees"}, "where rad/s are due"),
        ({"gyro_wiring": "dead"}, "gyro is dead"),
        ({"camera_late_s": 1.9}, "another clock"),
    ],
)
def test_a_first_day_mistake_is_named_and_the_gyro_is_not_coasted_on(fault, words):
    run = flown(replace(IDEAL, **fault), 3)
    assert words in run.advice
    assert not [each for _, each in run.frames if each.mode == Mode.COASTING]
    assert sum(each.solved for _, each in run.frames) > 70
    if "gyro_wiring" in fault:
        assert scores(run, run.samples + [each for _, each in run.frames], 3.0)[1].max() < 64


def test_a_read_out_time_is_not_kept_from_a_gyro_that_proves_wrong():
    rig = flown(replace(CHEAP, gyro_wiring="degrees"), 3).rig
    assert abs(rig.readout_s - CHEAP.readout_s) < 4 * rig.readout_sigma_s


def test_a_frozen_camera_is_named_and_its_frames_are_not_believed():
    run = flown(replace(IDEAL, freeze_at_s=11.9), 3, 15.0)
    assert "camera is frozen" in run.advice
    assert run.frames[-1][1].reason.startswith("frozen")
    assert scores(run, run.samples, 12.5)[1].max() < 64
