"""Clean the data, choose a model by cross-validation, and judge it on data that it never saw."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..base.errors import InputError
from ..optics.camera import Camera, Focal
from .models import Fitter
from .parametric import Form, is_odd, pinhole_focal
from .sightings import Data, Errors, Sighting

FEWEST_STARS = 30
_ENOUGH_TO_LEARN = 150
_FOLDS = 4
_MARGIN = 0.98  # a richer model must beat a plainer one by this ratio
_CLEAR_SIGMAS = 2.0  # by which a new model must beat a camera that is in use
_OUTLIER = 4.0  # times the median miss: 4.7 sigma
_EITHER_PROJECTION_RAD = (0.4, 1.0)  # of the farthest star: nearer, both fit alike; farther, only the right one does

Choice = TypeVar("Choice")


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
    rigid, form = "opencv" if is_odd(start) else "explicit", Form(start.is_fisheye, is_odd(start), keep_axis)
    for model, factor in ((rigid, 3 * _OUTLIER), (rigid, 3 * _OUTLIER), ("hybrid-rbf", _OUTLIER)):
        camera = Fitter(data, start, form).fit(model if len(data.pixels) >= _ENOUGH_TO_LEARN else rigid)
        seen = camera.unproject(data.pixels)
        miss = np.linalg.norm(data.in_camera(seen) - seen, axis=1)
        data = _enough(data.where(miss <= factor * np.nanmedian(miss)))
    return data


def _enough(sightings: list[Sighting]) -> Data:
    sightings = [each for each in sightings if len(each.pixels) >= 3]
    if (stars := sum(len(each.pixels) for each in sightings)) < FEWEST_STARS:
        raise InputError(f"a calibration needs {FEWEST_STARS} identified stars, and there are {stars}")
    return Data(sightings)


def _plainest(data: Data, choices: Iterable[Choice], fit: Callable[[Data, Choice], Camera]) -> Choice:
    """The first of `choices` that cross-validation puts within the margin of the best."""
    scores = dict.fromkeys(choices, 0.0)
    for fold in range(_FOLDS):
        training, held_out = _split(data, fold)
        for choice in scores:
            scores[choice] += held_out.errors(fit(training, choice).unproject).vec_arcsec ** 2
    return next(choice for choice, score in scores.items() if _MARGIN**2 * score <= min(scores.values()))


def _choose_form(data: Data, start: Camera, keep_axis: bool) -> Form:
    """Odd optics get a slant, or an axis that is not the start's, only where held-out stars ask for it."""
    if not is_odd(start):
        return Form(keep_axis=keep_axis)
    nearest, farthest = _EITHER_PROJECTION_RAD
    either = nearest < np.arccos(np.nanmin(start.unproject(data.pixels)[:, 2])) < farthest
    projections = (start.is_fisheye, not start.is_fisheye)[: 1 + int(either)]
    axes = (True,) if keep_axis else (True, False)
    forms = (Form(fisheye, slanted, held) for held, slanted, fisheye in product(axes, (False, True), projections))
    return _plainest(data, forms, lambda training, form: Fitter(training, start, form).fit("opencv"))


def _choose_model(data: Data, start: Camera, form: Form) -> str:
    if len(data.pixels) < _ENOUGH_TO_LEARN:
        return "opencv" if is_odd(start) else "explicit"
    # Plainest first: every ROS tool knows opencv.
    models = ("opencv", "explicit", "hybrid-rbf") if form.is_plain else ("opencv", "hybrid-rbf")
    fitter = cache(lambda training: Fitter(training, start, form))
    return _plainest(data, models, lambda training, model: fitter(training).fit(model))


def calibrate(sightings: list[Sighting], start: Camera, model: str, keep_axis: bool = False) -> Calibration:
    """`keep_axis` holds the principal point, so that the camera's frame, and with it every mounting, stays put."""
    everything = _enough(sightings)
    # The fair "before" is what `solve` finds anyway: odd optics, or else the best pinhole.
    if start.focal != Focal.CALIBRATED and not is_odd(start):
        focal = pinhole_focal(everything, start)
        start = replace(start, fx=focal, fy=focal * start.fy / start.fx)
    data = _cleaned(everything, start, keep_axis)
    training, held_out = _split(data, _FOLDS - 1)
    form = _choose_form(training, start, keep_axis)
    model = _choose_model(training, start, form) if model == "auto" else model
    tested = Fitter(training, start, form).fit(model)
    before, after = held_out.errors(start.unproject), held_out.errors(tested.unproject)
    camera, rejected = Fitter(data, start, form).fit(model), len(everything.pixels) - len(data.pixels)
    return Calibration(camera, model, before, after, data, held_out, start, rejected, tested)
