"""The deblur stage: a frame in, centroids at mid-exposure out."""

import math

import numpy as np

from ..errors import InputError
from ..jit import Array
from ..optics.camera import Camera, Focal
from ..optics.predict import predict_spots
from ..records import Prediction, Spots
from ..settings import Settings
from ..sky.epoch import Epoch
from .background import Background, flattened, survey
from .blind import turns_from_streaks
from .centroid import XX, YY, X, Y
from .defects import Defects
from .matched import find_streaks
from .paths import LONGEST_STREAK_PX, SHORTEST_STREAK_PX, Paths, as_imaged, paths_at, sweep_px, tiled_paths
from .pixels import as_grey, read_only
from .points import find_fat_points, find_points, spots_of, strength, with_sharp_stars
from .richardson_lucy import restore
from .windows import back_to_frame, cut_windows

TRACKED_STARS = 36
_WIDEST_SEARCH_PX = 40.0


class Detector:
    def __init__(self, settings: Settings, dark: Array | None = None) -> None:
        self._settings = settings
        self._dark = None if dark is None else as_grey(dark).astype(np.float32)
        self._shape: tuple[int, ...] = ()
        self._least_noise, self._sigma_px = 0.0, 1.0  # of the latest frame that was searched whole
        self.defects = Defects()
        self.predicted = Spots()  # where the latest frame's stars were expected
        self.restored: Array | None = None  # the latest frame, if Richardson-Lucy restored it

    def prepare(self, image: Array) -> Array:
        """The frame as the kernels take it, less the dark frame."""
        image = as_grey(image)
        if self._dark is None:
            return read_only(image)
        if self._dark.shape != image.shape:
            sizes = "×".join(map(str, self._dark.shape[::-1])), "×".join(map(str, image.shape[::-1]))
            raise InputError("the dark frame is {}, but this frame is {}".format(*sizes))
        return read_only(image - self._dark)

    def detect(self, image: Array, camera: Camera, turns: Array | None = None, prediction: Prediction | None = None, epoch: Epoch | None = None) -> Spots:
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

        table, searched_px2 = None, 0.0
        if prediction:
            self.predicted = predict_spots(prediction, camera, epoch or Epoch(), TRACKED_STARS)
            table, searched_px2 = self._in_windows(image, lens_camera, turns)
        if table is None:
            table = self._in_frame(image, lens_camera, turns)
        spots = spots_of(self.defects.without(table), searched_px2)
        if prediction:
            self.defects.learn(spots.pixels, camera, prediction.icrs_from_camera)
        if not searched_px2:
            self._sigma_px = spots.sigma_px or 1.0
        return spots

    def _in_frame(self, image: Array, camera: Camera, turns: Array | None) -> Array:
        threshold, most = self._settings.threshold_sigma, self._settings.max_stars
        background = survey(image)
        self._least_noise = 0.5 * float(background.noise.min())
        streaked = turns is not None and SHORTEST_STREAK_PX < sweep_px(camera, turns) < 2 * LONGEST_STREAK_PX
        if turns is not None and streaked:
            streaks = self._streaks(image, background, camera, turns)
            if len(streaks) >= 5:
                return streaks
        # The rate is small, unknown, or does not describe this frame.
        points = find_points(image, background, threshold, most)
        options = [streaks] if streaked else []
        if not points.convincing and self._settings.deblur != "none":
            seen = turns_from_streaks(image, background, points.peaks, camera)
            if seen is not None and sweep_px(camera, seen) < 2 * LONGEST_STREAK_PX:
                options.append(self._streaks(image, background, camera, seen))
                if strength(options[-1]) > strength(points.table) + 2:
                    return options[-1]
        table = with_sharp_stars(image, background, points, threshold)
        options.append(table if points.convincing else find_fat_points(image, table, threshold, most))
        return max(options, key=strength)

    def _streaks(self, image: Array, background: Background, camera: Camera, turns: Array) -> Array:
        threshold, most = self._settings.threshold_sigma, self._settings.max_stars
        flat, paths = flattened(image, background), tiled_paths(camera, turns)
        self.defects.erase(flat)
        if self._settings.deblur == "matched":
            return find_streaks(flat, background, paths, threshold, most)
        self.restored = read_only(restore(flat, paths, background))
        table = find_points(self.restored, survey(self.restored), threshold, most).table
        # Restored noise is correlated along the path, which the point detector cannot know.
        dx, dy = np.diff(paths_at(camera, turns, table[:, X : Y + 1])[:, [0, -1]], axis=1)[:, 0].T
        table[:, XX : YY + 1] += np.column_stack([dx * dx, dx * dy, dy * dy]) / 40**2
        return table

    def _in_windows(self, image: Array, camera: Camera, turns: Array | None) -> tuple[Array | None, float]:
        """The spots near the predicted stars and the area searched, if that finds enough of them."""
        centres, threshold = self.predicted.pixels, self._settings.threshold_sigma
        if len(centres) < 6 or not self._least_noise:
            return None, 0.0
        radius = 3.0 + 4.0 * math.sqrt(self.predicted.covariance.max())
        sweep = 0.0 if turns is None else sweep_px(camera, turns)
        side = 2 * math.ceil(radius + sweep / 2 + 3.0 * self._sigma_px + 3.0)
        if radius > _WIDEST_SEARCH_PX or len(centres) * side**2 > image.size / 2 or side > min(image.shape):
            return None, 0.0
        if sweep > SHORTEST_STREAK_PX and self._settings.deblur != "matched":
            return None, 0.0
        stack, background, corners = cut_windows(image, centres, side, self._least_noise)
        if turns is not None and sweep > SHORTEST_STREAK_PX:
            paths = Paths(side, paths_at(camera, turns, centres)[:, None].copy())
            table = find_streaks(stack, background, paths, threshold, 3 * len(centres))
        else:
            table = find_points(read_only(stack), background, threshold, 3 * len(centres)).table
        table, hit = back_to_frame(table, corners, centres, side, radius)
        if len(table) < 6 or np.count_nonzero(hit[:10]) < 5:
            return None, 0.0
        return table, len(centres) * math.pi * radius**2
