"""Run every kernel that a stream can reach, so that no live frame waits for one to be compiled or loaded."""

from dataclasses import replace

import numpy as np

from ..base.jit import Array
from ..base.pixels import PIXEL_TYPES, read_only
from ..detect.centroid import COLUMNS
from ..detect.spikes import find_spikes
from ..detect.stage import Detector
from ..estimate.stage import Estimator
from ..identify.stage import Identifier
from ..motion.forecast import Forecast
from ..motion.gyro import Gyro
from ..motion.paths import steady_course, steady_turns, without_skew
from ..motion.propagation import turned
from ..optics.camera import Camera
from ..records import Matches, Mounts, Prediction, Spots
from ..reports.grid import sky_grid
from ..settings import Settings
from ..sim.star_camera import Sensor, StarCamera
from ..sky.deep import catalogue_for
from ..sky.epoch import Epoch, epoch_at

_CAMERA = Camera.from_fov(400, 400, 12.0)
_ATTITUDE = np.eye(3)
_WARM_HZ, _WARM_TICKS = 50, 200


def _prediction() -> Prediction:
    return Prediction(10**9, _ATTITUDE, False, np.zeros(3), 1e-10 * np.eye(6), 10**9, False, np.zeros(6), np.zeros(6))


def warm_deblur(settings: Settings, camera: Camera | None = None) -> None:
    catalogue_for(camera.fov_deg if camera else settings.fov_deg)
    simulator, detector = StarCamera(_CAMERA, Sensor(bits=8, black_level=10, full_well=5000)), Detector(settings)
    rate, exposure_s = np.array([0.8, 0.0, 0.0]), 0.01
    turns = steady_turns(rate, exposure_s)
    still, streaked = simulator.expose(_ATTITUDE), simulator.expose(_ATTITUDE, turns)
    for kind in PIXEL_TYPES:
        detector.detect(read_only(streaked.astype(kind)), _CAMERA)
        detector.detect(read_only(streaked.astype(kind)), _CAMERA, steady_course(rate), exposure_s)
        for prediction in (None, _prediction()):
            detector.detect(read_only(still.astype(kind)), _CAMERA, prediction=prediction)
    stars = detector.predicted.pixels
    find_spikes(np.zeros((0, COLUMNS)))
    sky_grid(_matches(simulator, _ATTITUDE))
    detector.defects.learn(np.concatenate([stars, stars + 9]), stars, _CAMERA, _ATTITUDE)
    gyro = Gyro(settings)
    forecast = Forecast(settings, gyro, Mounts(imu_from_camera=np.eye(3)))
    for step in range(20):
        gyro.add(10**9 + step * 10**7, (0.0, 0.0, 0.0))
    for by_gyro in (False, True):
        forecast.hear(replace(_prediction(), gyro=by_gyro))
        if course := forecast.course(11 * 10**8, 0.01, forecast.predict(11 * 10**8)):
            course.at(np.zeros(1))


def warm_identify(identifier: Identifier, camera: Camera) -> None:
    identifier.warm_up(camera)
    without_skew(camera, np.zeros(3), camera.centre[None])
    epoch_at(10**18)


def warm_attitude(settings: Settings) -> None:
    """Track a rig with a late clock and a rolling shutter, first with no gyro and then through a turn."""
    # A date gives a site work to do.
    settings = replace(settings, epoch="2026-01-01", readout_s=0.01, time_offset_sigma_s=0.3)
    gyro, mounts, simulator = Gyro(settings), Mounts(imu_from_camera=np.eye(3)), StarCamera(_CAMERA)
    estimator, forecast = Estimator(settings, gyro, mounts), Forecast(settings, gyro, mounts)
    for tick in range(_WARM_TICKS):
        time_s, stamp_ns = tick / _WARM_HZ, 10**9 + tick * 10**9 // _WARM_HZ
        if time_s > 0.5:
            gyro.add(stamp_ns, (0.003 * time_s**2, 0.0, 0.0))
            estimator.keep_up()
            estimator.between_frames()
        if tick % (_WARM_HZ // 5) == 0:
            forecast.course(stamp_ns, 0.01, forecast.predict(stamp_ns))
            estimator.update(stamp_ns, _matches(simulator, turned(_ATTITUDE, np.array([0.001 * time_s**3, 0.0, 0.0]))))
            forecast.hear(estimator.prediction)
            forecast.rig = estimator.rig


def _matches(simulator: StarCamera, icrs_from_camera: Array) -> Matches:
    seen, magnitude = simulator.stars(icrs_from_camera, 6.5, Epoch())
    return Matches(
        camera=_CAMERA,
        detected=len(seen),
        method="quad",
        false_match_probability=0.0,
        listed=Spots(_CAMERA.project(seen), covariance=np.tile([0.01, 0.0, 0.01], (len(seen), 1))),
        hip=magnitude,
        magnitude=magnitude,
        directions=seen @ icrs_from_camera.T,
        lens=np.zeros(6),
    )
