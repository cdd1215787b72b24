"""Run every kernel that a stream can reach, so that no live frame waits for one to be compiled or loaded."""

from dataclasses import replace

import numpy as np

from ..base.pixels import PIXEL_TYPES, read_only
from ..detect.stage import Detector
from ..estimate.stage import Estimator
from ..identify.stage import Identifier
from ..motion.gyro import Gyro
from ..motion.paths import course_of, steady_turns
from ..optics.camera import Camera
from ..records import Matches, Mounts, Prediction, Spots
from ..settings import Settings
from ..sim.star_camera import Sensor, StarCamera
from ..sky.epoch import Epoch, epoch_at

_CAMERA = Camera.from_fov(400, 400, 12.0)
_ATTITUDE = np.eye(3)


def _prediction() -> Prediction:
    return Prediction(10**9, _ATTITUDE, False, np.zeros(3), 1e-10 * np.eye(6), 10**9, False, np.zeros(6), np.zeros(6))


def warm_deblur(settings: Settings) -> None:
    simulator, detector = StarCamera(_CAMERA, Sensor(bits=8, black_level=10, full_well=5000)), Detector(settings)
    turns = steady_turns(np.array([0.8, 0.0, 0.0]), 0.01)
    still, streaked = simulator.expose(_ATTITUDE), simulator.expose(_ATTITUDE, turns)
    for kind in PIXEL_TYPES:
        detector.detect(read_only(streaked.astype(kind)), _CAMERA)
        detector.detect(read_only(streaked.astype(kind)), _CAMERA, turns)
        for prediction in (None, _prediction()):
            detector.detect(read_only(still.astype(kind)), _CAMERA, None, prediction)
    stars = detector.predicted.pixels
    detector.defects.learn(np.concatenate([stars, stars + 9]), stars, _CAMERA, _ATTITUDE)
    _exercise_gyro(Estimator(settings, Gyro(settings), Mounts()))


def warm_identify(identifier: Identifier, camera: Camera) -> None:
    identifier.warm_up(camera)
    epoch_at(10**18)


def warm_attitude(settings: Settings) -> None:
    dated = replace(settings, epoch="2026-01-01")  # so that a site has work to do
    estimator = Estimator(dated, Gyro(settings), Mounts())
    seen, magnitude = StarCamera(_CAMERA).stars(_ATTITUDE, 6.5, Epoch())
    matches = Matches(
        camera=_CAMERA,
        detected=len(seen),
        method="quad",
        false_match_probability=0.0,
        listed=Spots(_CAMERA.project(seen)),
        hip=magnitude,
        magnitude=magnitude,
        directions=seen,
        lens=np.zeros(6),
    )
    for stamp_ns in (10**9, 11 * 10**8):
        estimator.update(stamp_ns, matches, estimator.predict(stamp_ns, _CAMERA))
    _exercise_gyro(estimator)


def _exercise_gyro(estimator: Estimator) -> None:
    for step in range(3):
        estimator.gyro.add(10**9 + step * 10**7, (0.0, 0.0, 0.0))
    if course := course_of(estimator.gyro, 10**9, 0.01, None, 0.0):
        course.at(np.zeros(1))
    estimator.gyro.predict(replace(_prediction(), gyro=True), 101 * 10**7)
