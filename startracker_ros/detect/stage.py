"""The deblur stage: a frame in, centroids at mid-exposure out."""

import math

import numpy as np

from ..base.jit import Array
from ..motion.paths import INSTANTS, SHORTEST_STREAK_PX, as_imaged, sweep_px
from ..motion.predict import predict_spots
from ..optics.camera import Camera, Focal
from ..records import Frame, Prediction, Spots
from ..settings import Settings
from ..sky.epoch import Epoch
from .background import survey
from .cascade import Cascade, Found
from .defects import Defects
from .nearby import Windows, find_nearby, least_noise, window_side
from .points import spots_of

TRACKED_STARS = 36
# Now and then a tracked frame is searched whole, since windows would seldom show a hot pixel twice.
_EARLY_LOOKS, _LOOK_EVERY = (16, 32, 64), 128
_FEWEST_IN_WINDOWS = 6  # stars; with fewer, the whole frame may show more, and they are needed
_BRIGHTEST, _BRIGHTEST_SEEN = 10, 5  # unless so many of the brightest stars are there, the prediction is off
_SEARCH_SIGMAS, _SEARCH_MARGIN_PX = 4.0, 3.0  # around a predicted star; the margin is for what the lens model lacks
_STAR_SIGMAS = 3.0  # of a star's width hold its light


class Detector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shape: tuple[int, ...] = ()
        self._least_noise, self._sigma_px = 0.0, 1.0  # of the latest frame that was searched whole
        self._tracked = 0  # frames that came with a prediction
        self.defects = Defects()
        self.predicted = Spots()  # where the latest frame's stars were expected
        self.restored: Array | None = None  # the latest frame, if Richardson-Lucy restored it

    def search(self, frame: Frame, whole: bool = False) -> Spots:
        """The frame's spots: near its predicted stars, unless `whole`."""
        turns = frame.course.at(INSTANTS * frame.exposure_s) if frame.course and frame.exposure_s else None
        return self.detect(frame.image, frame.camera, turns, None if whole else frame.prediction, frame.epoch)

    def detect(
        self,
        image: Array,
        camera: Camera,
        turns: Array | None = None,
        prediction: Prediction | None = None,
        epoch: Epoch | None = None,
    ) -> Spots:
        """The spots of a prepared frame. `turns` is the camera's motion during the exposure (see `paths`).

        Given a prediction it searches windows, and the whole frame only if those come up short.
        """
        if image.shape != self._shape:
            self._shape, self._least_noise, self.defects = image.shape, 0.0, Defects()
        self.restored, self.predicted = None, Spots()
        if self._settings.deblur == "none":
            turns = None
        elif turns is not None and prediction:
            turns = as_imaged(turns, prediction.mirrored)
        elif camera.focal == Focal.UNKNOWN:
            turns = None  # without a scale, a rate does not say how long the streaks are
        lens_camera = camera.rescaled(math.exp(prediction.lens[0])) if prediction and turns is not None else camera

        found, searched_px2 = None, 0.0
        if prediction:
            self.predicted = predict_spots(prediction, camera, epoch or Epoch(), TRACKED_STARS)
            self._tracked += 1
            if self._tracked not in _EARLY_LOOKS and self._tracked % _LOOK_EVERY:
                found, searched_px2 = self._in_windows(image, lens_camera, turns)
        if found is None:
            background = survey(image)
            self._least_noise = least_noise(background)
            found = Cascade(image, background, lens_camera, self._settings, self.defects).search(turns)
        self.restored = found.restored
        spots = spots_of(self.defects.without(found.table), searched_px2)
        if prediction:
            seen = np.concatenate([spots.pixels, found.hot]) if len(found.hot) else spots.pixels
            self.defects.learn(seen, self.predicted.pixels, camera, prediction.icrs_from_camera)
        if not searched_px2:
            self._sigma_px = spots.sigma_px or 1.0
        return spots

    def _in_windows(self, image: Array, camera: Camera, turns: Array | None) -> tuple[Found | None, float]:
        """The spots near the predicted stars and the area searched, if that finds enough of them."""
        centres = self.predicted.pixels
        if len(centres) < _FEWEST_IN_WINDOWS or not self._least_noise:
            return None, 0.0
        radius = _SEARCH_MARGIN_PX + _SEARCH_SIGMAS * math.sqrt(self.predicted.covariance.max())
        sweep = 0.0 if turns is None else sweep_px(camera, turns)
        streaked = sweep > SHORTEST_STREAK_PX
        side = window_side(image, len(centres), radius + _STAR_SIGMAS * self._sigma_px, sweep)
        if not side or (streaked and self._settings.deblur != "matched"):
            return None, 0.0
        windows = Windows(centres, side, radius, self._least_noise)
        table, hit = find_nearby(image, windows, camera, turns if streaked else None, self._settings.threshold_sigma)
        if len(table) < _FEWEST_IN_WINDOWS or np.count_nonzero(hit[:_BRIGHTEST]) < _BRIGHTEST_SEEN:
            return None, 0.0
        return Found(table), len(centres) * math.pi * radius**2
