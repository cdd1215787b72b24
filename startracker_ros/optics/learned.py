"""Camera models that `camera_info` cannot hold: the explicit eight-parameter model, and regressors on top of it.

The stored form is a mapping with `centre` and `unit` (pixels; they define the regressors' coordinates),
and one or both of: `explicit` (eight numbers); `regressor`, `arrays`, `implicit` and `coverage`.
Without `explicit`, the regressor corrects the camera's own lens model. `trend`, if there, holds the
coefficients of a cubic that is added to the regressor's answer.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.algebra import finite
from ..base.errors import InputError
from ..base.jit import Array, kernel
from .regressors import REGRESSORS, Regressor, with_trend


@kernel
def explicit_plane(terms: Array, pixels: Array) -> Array:
    """`terms`: focal length and principal point in pixels, y scale, two detector tilts, two radial terms."""
    focal, u0, v0, y_scale, tilt_1, tilt_2, radial_1, radial_2 = (
        terms[0],
        terms[1],
        terms[2],
        terms[3],
        terms[4],
        terms[5],
        terms[6],
        terms[7],
    )
    plane = np.empty((len(pixels), 2))
    for i in range(len(pixels)):
        u, v = pixels[i, 0] - u0, y_scale * (pixels[i, 1] - v0)
        depth = tilt_2 * u + tilt_1 * v + focal
        rho2 = (u * u + v * v) / depth**2
        gain = (1.0 + rho2 * (radial_1 + rho2 * radial_2)) / depth
        plane[i, 0], plane[i, 1] = gain * u, gain * v
    return plane


@kernel
def _fade_in(plane: Array, learned: Array, implicit: bool, points: Array, coverage: Array) -> None:
    """Move `plane` towards the regressor's answer where `coverage`, a grid over the frame, says that it saw stars."""
    rows, columns = coverage.shape
    for n in range(len(points)):
        if not finite(learned[n, 0] + learned[n, 1] + points[n, 0] + points[n, 1]):
            continue
        u = max(0.0, min(0.5 * (points[n, 0] + 1.0) * (columns - 1), columns - 1.001))
        v = max(0.0, min(0.5 * points[n, 1] * (columns - 1) + 0.5 * (rows - 1), rows - 1.001))
        i, j = int(u), int(v)
        upper = coverage[j, i] + (u - i) * (coverage[j, i + 1] - coverage[j, i])
        weight = upper + (v - j) * (
            coverage[j + 1, i] + (u - i) * (coverage[j + 1, i + 1] - coverage[j + 1, i]) - upper
        )
        for axis in range(2):
            plane[n, axis] += weight * (learned[n, axis] - implicit * plane[n, axis])


class LearnedModel:
    def __init__(self, stored: dict[str, Any]) -> None:
        self.corrects_lens = "regressor" in stored and "explicit" not in stored
        self._explicit = None if self.corrects_lens else np.array(stored["explicit"], float).reshape(8)
        self._centre, self._unit = np.array(stored["centre"], float).reshape(2), float(stored["unit"])
        self._regressor: Regressor | None = None
        if "regressor" in stored:
            arrays = {name: np.array(values, float) for name, values in stored["arrays"].items()}
            self._regressor = REGRESSORS[stored["regressor"]](**arrays)
            if "trend" in stored:
                self._regressor = with_trend(self._regressor, np.array(stored["trend"], float).reshape(10, 2))
            self._implicit, self._coverage = bool(stored["implicit"]), np.array(stored["coverage"], float)
            if (
                self._coverage.ndim != 2
                or min(self._coverage.shape) < 2
                or self._regressor(np.zeros((1, 2))).shape != (1, 2)
            ):
                raise ValueError("its arrays have the wrong shapes")
        if not np.isfinite(self.to_plane(self._centre[None], np.zeros((1, 2)))).all():
            raise ValueError("it gives no direction for the centre pixel")

    def to_plane(self, pixels: Array, by_lens: Array) -> Array:
        """`by_lens` is where the camera's lens model puts the pixels."""
        plane = by_lens.copy() if self._explicit is None else explicit_plane(self._explicit, pixels)
        if self._regressor and len(pixels):
            points = (pixels - self._centre) / self._unit
            _fade_in(plane, np.ascontiguousarray(self._regressor(points)), self._implicit, points, self._coverage)
        return plane


@lru_cache(maxsize=8)
def load_learned(text: str) -> LearnedModel:
    try:
        return LearnedModel(json.loads(text))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"the learned camera model is damaged: {error!r}") from None
