"""Refuse data, or a result, that cannot be of the camera in question."""

import math

import numpy as np

from ..base.algebra import ARCSEC
from ..base.errors import InputError
from ..optics.camera import Camera
from .selection import Calibration
from .sightings import Sighting

_OTHER_FIELD = 0.15  # as a log ratio: a data sheet's figure is within 5%, and may leave out as much distortion
_NARROWEST_DEG = 1.0  # the narrowest field that is solved is 1.5°
_WORST_MISS, _WORST_MISS_PX = 0.003, 2.0  # of the diagonal, and at least: a bare pinhole fits most lenses better
_MOST_REJECTED = 1 / 3  # of the stars


def check_handedness(survey: Sighting, camera: Camera) -> None:
    """Angles between directions fit a mirror image as well, but no rotation takes it onto the camera's frame."""
    offsets = np.column_stack([(survey.pixels - camera.centre) / camera.width, np.ones(len(survey.pixels))])
    if np.linalg.matrix_rank(profile := survey.directions.T @ offsets) < 3:
        raise InputError("the survey's points lie in one line, and a calibration needs them across the frame")
    if np.linalg.det(profile) < 0:
        raise InputError(
            "the survey is left-handed, so no mounting fits it: its azimuth runs clockwise like a compass's (negate "
            "it), an axis of its directions is reversed, two columns are swapped, or the image is mirrored"
        )


def check_result(calibration: Calibration, found_deg: float, declared_deg: float) -> None:
    """The fields of view are the result's, and the user's or else 0."""
    camera, kept = calibration.camera, len(calibration.data.pixels)
    miss_px = calibration.after.vec_arcsec * ARCSEC * camera.fx
    if not miss_px <= max(_WORST_MISS * math.hypot(camera.width, camera.height), _WORST_MISS_PX):
        raise InputError(
            f"the {calibration.model} model misses held-out stars by {miss_px:.1f} pixels rms: check the columns, "
            "their units and the frame's size, or try another --model"
        )
    if calibration.rejected > _MOST_REJECTED * (kept + calibration.rejected):
        raise InputError(f"{calibration.rejected} stars contradict the model that fits the other {kept}")
    found = f"the fit gives a field of view of {found_deg:.3g}°"
    units = "if a survey's angles are not in degrees, name their unit, like `azimuth (rad)`"
    if declared_deg and not abs(math.log(found_deg / declared_deg)) <= _OTHER_FIELD:
        raise InputError(
            f"{found}, and --fov says {declared_deg:g}°: give the angle across the width, or none; {units}"
        )
    if not declared_deg and found_deg < _NARROWEST_DEG:
        raise InputError(f"{found}, too narrow to solve: {units}")
