"""Clean the data, choose a model by cross-validation, and judge it on data that it never saw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..optics.camera import Camera, Focal
from .models import Fitter
from .parametric import pinhole_focal
from .sightings import Data, Errors, Sighting

FEWEST_STARS = 30
_ENOUGH_TO_LEARN = 150
_FOLDS = 4
_MARGIN = 0.98  # a richer model must beat a plainer one by this ratio
_CLEAR_SIGMAS = 2.0  # by which a new model must beat a camera that is in use
_OUTLIER = 4.0  # times the median miss: 4.7 sigma


@dataclass(frozen=True)
class Calibration:
    camera: Camera  # fitted to all the data
    model: str
    before: Errors  # on the held-out data: of the starting camera,
    after: Errors  # and of this model fitted to the rest
    data: Data
    held_out: Data
    start: Camera
    rejected: int
    tested: Camera  # the model that `after` is of

    @property
    def improved(self) -> bool:
        return self.beats(self.start)

    def beats(self, rival: Camera) -> bool:
        """On the held-out data, by more than chance: else a fit to noise would replace an exact camera."""
        held_out = self.held_out
        theirs, ours = (held_out.pair_errors(each.unproject(held_out.pixels)) ** 2 for each in (rival, self.tested))
        if not np.isfinite(theirs).all():
            return bool(np.isfinite(ours).all())
        chance = np.std(theirs - ours) / np.sqrt(len(held_out.pixels))  # pairs share their stars, so stars count
        return bool(ours.mean() < min(_MARGIN**2 * theirs.mean(), theirs.mean() - _CLEAR_SIGMAS * chance))

    def notes(self) -> dict[str, Any]:
        figures = {"e_pair_arcsec": round(self.after.pair_arcsec, 3), "e_vec_arcsec": round(self.after.vec_arcsec, 3)}
        return {"model": self.model, "frames": len(self.data.sightings), "stars": len(self.data.pixels), **figures}


def _split(data: Data, fold: int) -> tuple[Data, Data]:
    """A quarter to hold out: of the frames where there are enough, and otherwise of each frame's stars."""
    if len(data.sightings) >= 2 * _FOLDS - 2:
        parts = [
            [each for n, each in enumerate(data.sightings) if (n % _FOLDS == fold) == held] for held in (False, True)
        ]
    else:
        held_out = np.random.default_rng(0).permutation(len(data.pixels)) % _FOLDS == fold
        parts = [data.where(~held_out), data.where(held_out)]
    if not all(parts):
        raise InputError("the frames have too few stars each to hold some out")
    return Data(parts[0]), Data(parts[1])


def _cleaned(data: Data, start: Camera, keep_axis: bool) -> Data:
    """Without mismatches. The gross ones go first, since they would bend a learned model."""
    for model, factor in (("explicit", 3 * _OUTLIER), ("explicit", 3 * _OUTLIER), ("hybrid-rbf", _OUTLIER)):
        seen = (
            Fitter(data, start, keep_axis)
            .fit(model if len(data.pixels) >= _ENOUGH_TO_LEARN else "explicit")
            .unproject(data.pixels)
        )
        miss = np.linalg.norm(data.in_camera(seen) - seen, axis=1)
        data = _enough(data.where(miss <= factor * np.median(miss)))
    return data


def _enough(sightings: list[Sighting]) -> Data:
    sightings = [each for each in sightings if len(each.pixels) >= 3]
    if (stars := sum(len(each.pixels) for each in sightings)) < FEWEST_STARS:
        raise InputError(f"a calibration needs {FEWEST_STARS} identified stars, and there are {stars}")
    return Data(sightings)


def _choose(data: Data, start: Camera, keep_axis: bool) -> str:
    if len(data.pixels) < _ENOUGH_TO_LEARN:
        return "explicit"
    scores = dict.fromkeys(("opencv", "explicit", "hybrid-rbf"), 0.0)  # plainest first: every ROS tool knows opencv
    for fold in range(_FOLDS):
        training, held_out = _split(data, fold)
        fitter = Fitter(training, start, keep_axis)
        for model in scores:
            scores[model] += held_out.errors(fitter.fit(model).unproject).vec_arcsec ** 2
    return next(model for model, score in scores.items() if _MARGIN**2 * score <= min(scores.values()))


def calibrate(sightings: list[Sighting], start: Camera, model: str, keep_axis: bool = False) -> Calibration:
    """`keep_axis` holds the principal point, so that the camera's frame, and with it every mounting, stays put."""
    everything = _enough(sightings)
    if start.focal != Focal.CALIBRATED:  # the fair "before" is the best pinhole, which `solve` finds anyway
        focal = pinhole_focal(everything, start)
        start = replace(start, fx=focal, fy=focal * start.fy / start.fx)
    data = _cleaned(everything, start, keep_axis)
    training, held_out = _split(data, _FOLDS - 1)
    model = _choose(training, start, keep_axis) if model == "auto" else model
    tested = Fitter(training, start, keep_axis).fit(model)
    before, after = held_out.errors(start.unproject), held_out.errors(tested.unproject)
    camera, rejected = Fitter(data, start, keep_axis).fit(model), len(everything.pixels) - len(data.pixels)
    return Calibration(camera, model, before, after, data, held_out, start, rejected, tested)
