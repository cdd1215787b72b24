"""The identify stage: spots in, verified matches out."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, repeat, zip_longest
from pathlib import Path

import numpy as np

from ..base import clock
from ..base.errors import InputError
from ..base.jit import Array
from ..motion.paths import as_imaged, without_skew
from ..motion.predict import expected_plate
from ..optics.camera import Camera, Focal
from ..optics.plate import PARAMETERS, Plate, direction_of_each
from ..records import Matches, Prediction, Spots
from ..settings import Settings
from ..sky import deep
from ..sky.catalogue import load_catalogue
from ..sky.epoch import Epoch
from . import cnn, hausdorff, lsh, pyramid, quad
from .glance import glance
from .guesses import DECLARED_WEIGHT, guesses, is_guessed_fisheye, on_plate
from .scene import make_scene
from .symptoms import SOUND
from .turns import Runner, Search, in_turns
from .verifier import SEED, Verdict, verify, verify_expected
from .widening import Found, Widening

# A false match near a sharp prediction can move the attitude by only a few pixels, so less is asked of it.
TRACKING_LIMIT = 1e-3
_SHARP_PX = 4.0
_PATIENCE_S = 0.02
_SECOND_OPINIONS = 4  # batches of proposals to hear after a verdict that is not settled
_DECLARED_SHARE, _LENIENT_SHARE, _LENIENT_ROWS = 4.0, 0.5, 48  # of the work, beside the guesses at other optics
_LAST_RESORT = 12  # matches in part of a frame, when no other optics explain more of it
_FEWEST_FOR_ODD = 7  # spots: fewer cannot both set ten parameters and prove a match
_NEED_A_FOCAL = ("pyramid", "lsh", "cnn")
_NO_PROPOSALS = np.empty((0, SEED, 2), np.int64)
_ANY_PLATE = Plate(np.eye(3), np.zeros(PARAMETERS - 3), np.eye(PARAMETERS))


class Identifier:
    def __init__(self, settings: Settings) -> None:
        if settings.method == "cnn" and settings.cnn_model and not Path(settings.cnn_model).is_file():
            raise InputError(f"cnn_model: {settings.cnn_model}: No such file")
        self._settings = settings
        self._catalogue = load_catalogue()
        self._needed = -math.log(settings.false_match_limit * DECLARED_WEIGHT)
        self._camera: Camera | None = None
        self._may_fold = False  # whether its model leaves some of the frame off the plate
        self._found: Camera | None = None  # the latest odd optics, which the next frame may share
        self._glances = settings.method in ("auto", "quad")

    def _take_camera(self, camera: Camera) -> None:
        """Only the quads have an index of the deep catalogue."""
        self._camera, self._may_fold = camera, camera.is_fisheye or camera.focal == Focal.FOUND
        self._catalogue = deep.catalogue_for(camera.fov_deg) if self._glances else load_catalogue()

    def warm_up(self, camera: Camera) -> None:
        """Load the indexes and compile the kernels that `camera` will need."""
        self._take_camera(camera)
        pixels = np.random.default_rng(0).random((6, 2)) * 2 * camera.centre
        spots = self._usable(Spots(pixels, np.arange(6.0, 0, -1)), camera)
        verify_expected(self._catalogue, make_scene(spots, camera, Epoch()), _ANY_PLATE, math.inf)
        import scipy.optimize  # noqa: F401  # for odd optics

        direction_of_each(_ANY_PLATE.lens, 1.0, make_scene(spots, camera, Epoch()).points)
        if self._glances:
            glance(self._catalogue, make_scene(spots, camera, Epoch()), math.inf)
        for search in self._searches(spots, camera, Epoch()):
            next(search.proposals, None)
            verify(self._catalogue, search.scene, _NO_PROPOSALS, math.inf)

    def identify(
        self,
        spots: Spots,
        camera: Camera,
        epoch: Epoch,
        prediction: Prediction | None = None,
        hurry: Callable[[], bool] = lambda: False,
    ) -> Matches:
        """Match near `prediction` if there is one, and failing that search the whole sky.

        `hurry` says that newer frames are waiting, which ends a search that has lasted a while.
        """
        if camera is not self._camera:
            self._take_camera(camera)
        detected, spots = len(spots.pixels), self._usable(spots, camera)
        if spots.skew is None:
            return self._match((spots,), camera, epoch, prediction, detected, hurry)
        matches = self._match(_views(spots, spots.skew, camera, prediction), camera, epoch, prediction, detected, hurry)
        if not matches.reason:
            matches.listed, matches.points = spots, None
        return matches

    def _match(
        self,
        views: tuple[Spots, ...],
        camera: Camera,
        epoch: Epoch,
        prediction: Prediction | None,
        detected: int,
        hurry: Callable[[], bool],
    ) -> Matches:
        """`views` are the same spots in different places, the likeliest first."""
        for spots in views:
            if prediction and detected and (verdict := self._track(spots, camera, epoch, prediction)):
                return self._accept(verdict, spots, camera, detected, "tracking")
        if detected < SEED:
            advice = "check focus, exposure and the lens cap"
            return Matches(camera, detected, f"too_few_stars: found {detected}, and {SEED} are needed; {advice}")
        if self._settings.method in _NEED_A_FOCAL and camera.focal == Focal.UNKNOWN:
            return Matches(camera, detected, f"needs_fov: the {self._settings.method} method needs a field of view")

        if views[0].searched_px2:  # these lie where stars were predicted, and prove nothing about the rest of the sky
            return Matches(camera, detected, "lost_track: the spots in the predicted windows are not those stars")

        for spots in views:
            if self._glances and (verdict := glance(self._catalogue, make_scene(spots, camera, epoch), self._needed)):
                if verdict.doubt == SOUND and not camera.is_fisheye:
                    return self._accept(verdict, spots, camera, detected, "quad")
                if not (found := self._looked_at_again(verdict, spots, camera, epoch)).is_weak:
                    return self._keep(found, spots, detected, "quad")
        return self._search(views, camera, epoch, detected, hurry)

    def _search(
        self, views: tuple[Spots, ...], camera: Camera, epoch: Epoch, detected: int, hurry: Callable[[], bool]
    ) -> Matches:
        start, cause = clock.now(), "no_match: no pattern fits the sky"
        weak: Matches | None = None

        def out_of_time() -> bool:
            spent_s = clock.now() - start
            return spent_s > self._settings.time_limit_s or (spent_s > _PATIENCE_S and hurry())

        searches = (zip(repeat(spots), self._searches(spots, camera, epoch)) for spots in views)
        for spots, search in filter(None, chain.from_iterable(zip_longest(*searches))):
            if verdict := self._best(search, out_of_time):
                if search.trial:
                    found = self._widening(spots, epoch).settled(verdict, search.trial)
                else:
                    found = self._looked_at_again(verdict, spots, camera, epoch)
                if found and not found.is_weak:
                    return self._keep(found, spots, detected, search.method)
                if found and len(found.verdict.spot) >= max(_LAST_RESORT, len(weak.hip) if weak else 0):
                    unsure = replace(found.camera, focal=Focal.FOUND)  # so that the fit frees every lens term
                    weak = self._accept(found.verdict, spots, unsure, detected, search.method)
            if out_of_time():
                cause = f"timed_out: no match in {clock.now() - start:.2g} s"
                break
        return weak or Matches(camera, detected, f"{cause}; {_advice(camera)}")

    def _widening(self, spots: Spots, epoch: Epoch) -> Widening:
        return Widening(self._catalogue, spots, epoch, self._needed)

    def _looked_at_again(self, verdict: Verdict, spots: Spots, camera: Camera, epoch: Epoch) -> Found:
        if verdict.doubt or is_guessed_fisheye(camera):
            return self._widening(spots, epoch).second_look(verdict, camera)
        return Found(verdict, camera)

    def _keep(self, found: Found, spots: Spots, detected: int, method: str) -> Matches:
        if found.camera.focal == Focal.FOUND:
            self._found = found.camera
        return self._accept(found.verdict, spots, found.camera, detected, method)

    def _track(self, spots: Spots, camera: Camera, epoch: Epoch, prediction: Prediction) -> Verdict | None:
        scene, expected = make_scene(spots, camera, epoch), expected_plate(prediction)
        about_x, about_y, about_z = expected.covariance.diagonal()[:3].tolist()
        sharp = about_x + about_y + about_z * camera.reach**2 < (_SHARP_PX / camera.fx) ** 2
        needed = -math.log(TRACKING_LIMIT) if sharp else self._needed
        verdict = verify_expected(self._catalogue, scene, expected, needed)
        if not sharp:  # wide gates can catch the wrong neighbour, and the whole-sky search would hear other opinions
            return verdict if verdict.settled else None
        # A few stars out of many could be the chance that the limit allows, in a sky that has changed.
        return verdict if len(verdict.spot) >= min(6, len(spots) / 4) or verdict.log_odds > 2 * self._needed else None

    def _best(self, search: Search, out_of_time: Callable[[], bool]) -> Verdict | None:
        """The first settled verdict, or else the best of a few."""
        best, second_opinions = None, _SECOND_OPINIONS
        needed = self._needed + (math.log(DECLARED_WEIGHT / search.trial.guess.weight) if search.trial else 0.0)
        for batch in search.proposals:
            if len(batch):
                verdict = verify(self._catalogue, search.scene, batch, best.log_odds if best else needed)
                best = verdict if len(verdict.spot) else best
            second_opinions -= best is not None
            if (best and best.settled) or second_opinions < 0 or out_of_time():
                break
        return best

    def _usable(self, spots: Spots, camera: Camera) -> Spots:
        """The spots that the search will use, with the noise that the user stated."""
        most = self._settings.max_stars
        if self._may_fold:
            spots = on_plate(spots, camera)[0]
        if len(spots.pixels) > most:
            # With no brightness to go by, the middle of the frame at least holds all of its own stars.
            central = np.hypot(*(spots.pixels - camera.centre).T).argsort
            spots = spots.take(np.arange(most) if len(spots.flux) else central()[:most])
        if variance := self._settings.sigma_px**2:
            stated = np.tile([variance, 0.0, variance], (len(spots), 1))
            spots = replace(spots, covariance=stated)
        return spots

    def _searches(self, spots: Spots, camera: Camera, epoch: Epoch) -> Iterator[Search]:
        """The searches to make, in order. Each is set up only when those before it have failed."""
        settings, scene = self._settings, make_scene(spots, camera, epoch)
        if settings.method in _NEED_A_FOCAL and camera.focal == Focal.UNKNOWN:
            return
        if settings.method == "auto":
            few = camera.focal != Focal.UNKNOWN and len(spots) <= pyramid.FEW_SPOTS
            few = few and self._catalogue is load_catalogue()  # the pyramid's table is of the bundled stars
            if few:
                yield Search("quad", scene, quad.propose(self._catalogue, scene))
                yield Search("pyramid", scene, pyramid.propose(scene, most_triangles=10))
            runners = [Runner(_DECLARED_SHARE, 0 if few else sys.maxsize, lambda: scene)]
            runners += [Runner(_LENIENT_SHARE, _LENIENT_ROWS, partial(make_scene, spots, camera, epoch, lenient=True))]
            widening = self._widening(spots, epoch)
            for guess in guesses(camera, self._settings, self._found):
                if len(spots) >= _FEWEST_FOR_ODD or not guess.odd:
                    runners.append(Runner(guess.share, guess.rows, partial(widening.trial, guess)))
            yield from in_turns(self._catalogue, runners)
            return
        for lenient_now in (False, True):
            scene = make_scene(spots, camera, epoch, lenient_now)
            if settings.method == "quad":
                yield Search("quad", scene, quad.propose(self._catalogue, scene))
            elif settings.method == "pyramid":
                yield Search("pyramid", scene, pyramid.propose(scene))
            elif settings.method == "lsh":
                yield Search("lsh", scene, lsh.propose(scene, settings.lsh_delta_px, settings.lsh_angles))
            elif settings.method == "hausdorff":
                yield Search("hausdorff", scene, hausdorff.propose(scene, spots.flux))
            else:
                yield Search("cnn", scene, cnn.propose(scene, settings.cnn_model))

    def _accept(self, verdict: Verdict, spots: Spots, camera: Camera, detected: int, method: str) -> Matches:
        chance = max(math.exp(-verdict.log_odds) / DECLARED_WEIGHT, 1e-300)
        return Matches(
            camera=camera,
            detected=detected,
            method=method,
            false_match_probability=chance,
            listed=spots,
            hip=self._catalogue.hip.take(verdict.star),
            magnitude=self._catalogue.magnitude.take(verdict.star),
            directions=verdict.direction,
            mirrored=verdict.mirrored,
            lens=verdict.lens,
            points=verdict.points,
            chosen=verdict.spot,
        )


def _views(spots: Spots, skew: Array, camera: Camera, prediction: Prediction | None) -> tuple[Spots, ...]:
    """A rolling shutter's spots at one instant, for each parity that may be; and as they are, for a wrong skew."""
    if prediction:
        camera = camera.rescaled(math.exp(prediction.lens[0]))
    parities = (prediction.mirrored,) if prediction else (False, True)
    unskewed = (without_skew(camera, as_imaged(skew, mirrored), spots.pixels) for mirrored in parities)
    return (*(replace(spots, pixels=pixels) for pixels in unskewed), spots)


def _advice(camera: Camera) -> str:
    if deep.is_narrow(camera.fov_deg) and not deep.is_installed():
        return 'a field under 5° needs fainter stars: install the deep extra, with pip install ".[deep]"'
    if camera.focal == Focal.UNKNOWN:
        return "give the field of view, subtract a dark frame, or expose for longer"
    return "check the field of view (across the width) or leave it out, subtract a dark frame, or expose for longer"
