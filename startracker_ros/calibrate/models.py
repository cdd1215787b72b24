"""From calibration data to a camera of a named model."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..base.errors import InputError
from ..base.jit import Array
from ..optics.camera import Camera
from ..optics.regressors import cubic_terms
from .learning import LEARNERS
from .parametric import Form, fit_explicit, fit_opencv, nearest_opencv
from .sightings import Data

_COVERAGE_COLUMNS = 25
_PLAIN = Form()
# Alone, these cannot follow the projection itself to a part in 10⁵, so they learn what a cubic leaves of it.
_NEED_A_TREND = ("mlp1", "mlp3", "grnn", "svm")


class Fitter:
    """Fits any model to one set of data, sharing the steps that the models have in common."""

    def __init__(self, data: Data, start: Camera, form: Form = _PLAIN) -> None:
        self._data, self._start, self._form = data, start, form
        self._points = (data.pixels - start.centre) / (start.width / 2)

    def fit(self, model: str) -> Camera:
        if model == "opencv":
            return self._opencv
        if model != "explicit":
            return self._learned(model.rpartition("-")[2], not model.startswith("hybrid"), self._targets)
        if self._form.fisheye:
            raise InputError("the explicit model cannot describe a fisheye: leave --model out")
        return self._explicit

    @cached_property
    def _opencv(self) -> Camera:
        return fit_opencv(self._data, self._start, self._form)

    @cached_property
    def _explicit(self) -> Camera:
        terms = fit_explicit(self._data, self._start, self._form.keep_axis)
        stored = self._coordinates | {"explicit": terms.tolist()}
        return replace(nearest_opencv(terms, self._start), learned=json.dumps(stored))

    @property
    def _base(self) -> Camera:
        """What a regressor corrects, and fades to."""
        return self._explicit if self._form.is_plain else self._opencv

    @property
    def _coordinates(self) -> dict[str, Any]:
        return {"centre": self._start.centre.tolist(), "unit": self._start.width / 2}

    def _learned(self, learner: str, implicit: bool, targets: Array) -> Camera:
        (regressor, fit), base = LEARNERS[learner], self._base
        stored = json.loads(base.learned) if base.learned else self._coordinates
        if not implicit:
            targets = np.nan_to_num(targets - base.to_plane(self._data.pixels))
        elif learner in _NEED_A_TREND:
            terms = cubic_terms(self._points)
            trend = np.linalg.lstsq(terms, targets, rcond=None)[0]
            stored["trend"], targets = trend.tolist(), targets - terms @ trend
        plain = {name: np.asarray(values).tolist() for name, values in fit(self._points, targets).items()}
        stored |= {"regressor": regressor, "implicit": implicit, "arrays": plain, "coverage": self._coverage}
        return replace(base, learned=json.dumps(stored))

    @cached_property
    def _targets(self) -> Array:
        """Where each star truly lies on the plane.

        That needs each sighting's rotation, which needs the distortion, so the two are found in turn.
        """
        model = self._base
        for remaining in range(2 if len(self._data.sightings) > 1 else 0, -1, -1):
            true = self._data.in_camera(model.unproject(self._data.pixels))
            targets = true[:, :2] / true[:, 2:]
            if remaining:
                model = self._learned("rbf", False, targets)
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
