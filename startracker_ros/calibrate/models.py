"""From calibration data to a camera of a named model."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..base.jit import Array
from ..optics.camera import Camera
from ..optics.learned import LearnedModel, explicit_plane
from .learning import LEARNERS
from .parametric import fit_explicit, fit_opencv, nearest_opencv
from .sightings import Data, rays_of

_COVERAGE_COLUMNS = 25


class Fitter:
    """Fits any model to one set of data, sharing the steps that the models have in common."""

    def __init__(self, data: Data, start: Camera, keep_axis: bool = False) -> None:
        self._data, self._start, self._keep_axis = data, start, keep_axis
        self._points = (data.pixels - start.centre) / (start.width / 2)

    def fit(self, model: str) -> Camera:
        if model == "opencv":
            return fit_opencv(self._data, self._start, self._keep_axis)
        stored = self._base
        if model != "explicit":
            stored = self._learned(model.rpartition("-")[2], not model.startswith("hybrid"), self._targets)
        return replace(self._lens, learned=json.dumps(stored))

    @cached_property
    def _explicit(self) -> Array:
        return fit_explicit(self._data, self._start, self._keep_axis)

    @cached_property
    def _lens(self) -> Camera:
        return nearest_opencv(self._explicit, self._start)

    @cached_property
    def _base(self) -> dict[str, Any]:
        return {
            "centre": self._start.centre.tolist(),
            "unit": self._start.width / 2,
            "explicit": self._explicit.tolist(),
        }

    def _learned(self, learner: str, implicit: bool, targets: Array) -> dict[str, Any]:
        regressor, fit = LEARNERS[learner]
        arrays = fit(self._points, targets if implicit else targets - explicit_plane(self._explicit, self._data.pixels))
        plain = {name: np.asarray(values).tolist() for name, values in arrays.items()}
        return self._base | {"regressor": regressor, "implicit": implicit, "arrays": plain, "coverage": self._coverage}

    @cached_property
    def _targets(self) -> Array:
        """Where each star truly lies on the plane.

        That needs each sighting's rotation, which needs the distortion, so the two are found in turn.
        """
        model = LearnedModel(self._base)
        for remaining in range(2 if len(self._data.sightings) > 1 else 0, -1, -1):
            true = self._data.in_camera(rays_of(model.to_plane(self._data.pixels)))
            targets = true[:, :2] / true[:, 2:]
            if remaining:
                model = LearnedModel(self._learned("rbf", False, targets))
        return targets

    @cached_property
    def _coverage(self) -> list[list[float]]:
        """1 among the stars, falling to 0 at a few times their spacing from the nearest."""
        rows = 2 + int((_COVERAGE_COLUMNS - 1) * self._start.height / self._start.width)
        across = np.linspace(-1, 1, _COVERAGE_COLUMNS)
        grid = np.stack(np.meshgrid(across, (np.arange(rows) - (rows - 1) / 2) * (across[1] - across[0])), -1)
        tree = KDTree(self._points)
        spacing = max(0.12, float(np.median(tree.query(self._points, [5])[0])))
        return np.clip(2 - tree.query(grid)[0] / spacing, 0, 1).round(2).tolist()
