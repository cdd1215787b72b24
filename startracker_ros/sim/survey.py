"""A gimbal survey of a 16 mm lens on a 2592×1944 sensor, with distortion that no radial model describes."""

import numpy as np

from ..base.algebra import ARCSEC, normalised
from ..base.jit import Array
from ..optics.camera import Camera

SURVEY_CAMERA = Camera(2592, 1944, 16 / 0.0022, 16 / 0.0022, 1301.0, 965.0, "plumb_bob", (-0.1, 0.05, 0.0, 0.0, 0.0))
_CENTROID_ARCSEC, _GIMBAL_ARCSEC = 1.0, 1.04


def rippled(pixels: Array, ripple_px: float, waves: tuple[float, float] = (1.2, 1.5)) -> Array:
    """Pixels moved by smooth waves, `waves` to the width, as by a window that is not flat. The centre stays."""
    u, v = (2 * np.pi * (pixels - SURVEY_CAMERA.centre) / SURVEY_CAMERA.width).T
    return pixels + ripple_px * np.column_stack(
        [np.sin(waves[0] * v) * np.cos(waves[1] * u), np.sin(waves[1] * u + waves[0] * v)]
    )


def gimbal_survey(
    rng: np.random.Generator, points: int, ripple_px: float, waves: tuple[float, float] = (1.2, 1.5)
) -> tuple[Array, Array]:
    """Measured pixels, and the directions in the camera's frame that the gimbal reports."""
    ideal = rng.uniform(0.02, 1.98, (points, 2)) * SURVEY_CAMERA.centre
    pixels = rippled(ideal, ripple_px, waves) + rng.normal(0, _CENTROID_ARCSEC * ARCSEC * SURVEY_CAMERA.fx, (points, 2))
    return pixels, normalised(SURVEY_CAMERA.unproject(ideal) + rng.normal(0, _GIMBAL_ARCSEC * ARCSEC, (points, 3)))
