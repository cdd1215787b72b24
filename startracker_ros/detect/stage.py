"""The deblur stage: a frame in, centroids at mid-exposure out."""

import math

import numpy as np

from ..base.jit import Array
from ..base.pixels import read_only
from ..motion.paths import LONGEST_STREAK_PX, SHORTEST_STREAK_PX, Paths, as_imaged, paths_at, sweep_px, tiled_paths
from ..motion.predict import predict_spots
from ..optics.camera import Camera, Focal
from ..records import Frame, Prediction, Spots
from ..settings import Settings
from ..sky.epoch import Epoch
from .background import Background, flattened, survey
from .blind import turns_from_streaks
from .centroid import XX, YY, X, Y, measure
from .defects import Defects
from .matched import find_streaks
from .peaks import scan
from .points import find_fat_points, find_points, halved, soft_peaks, spots_of, strength, with_sharp_stars
from .richardson_lucy import restore
from .windows import back_to_frame, cut_windows

TRACKED_STARS = 36
# Now and then a tracked frame is searched whole, since windows would seldom show a hot pixel twice.
_EARLY_LOOKS, _LOOK_EVERY = (16, 32, 64), 128
_NO_PIXELS = np.empty((0, 2))
_WIDEST_SEARCH_PX = 40.0
_LARGE_FRAME_PX, _STARS_TO_SPARE, _COARSE_ERROR_PX = 1_500_000, 14, 5.0


def _window_side(image: Array, count: int, radius: float, sweep: float) -> int:
    """Of windows that hold a streak anywhere within `radius`, and some sky; 0 when windows would save nothing."""
    if not (radius < _WIDEST_SEARCH_PX and sweep < LONGEST_STREAK_PX):
        return 0
    side = 2 * math.ceil(radius + sweep / 2 + 3.0)
    return side if count * side**2 < image.size / 2 and side <= min(image.shape) else 0


class Detector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shape: tuple[int, ...] = ()
        self._least_noise, self._sigma_px = 0.0, 1.0  # of the latest frame that was searched whole
        self._tracked = 0  # frames that came with a prediction
        self._hot = _NO_PIXELS  # the latest frame's lone bright pixels
        self.defects = Defects()
        self.predicted = Spots()  # where the latest frame's stars were expected
        self.restored: Array | None = None  # the latest frame, if Richardson-Lucy restored it

    def search(self, frame: Frame, whole: bool = False) -> Spots:
        """The frame's spots: near its predicted stars, unless `whole`."""
        return self.detect(frame.image, frame.camera, frame.turns, None if whole else frame.prediction, frame.epoch)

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
        self.restored, self.predicted, self._hot = None, Spots(), _NO_PIXELS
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
            self._tracked += 1
            if self._tracked not in _EARLY_LOOKS and self._tracked % _LOOK_EVERY:
                table, searched_px2 = self._in_windows(image, lens_camera, turns)
        if table is None:
            table = self._in_frame(image, lens_camera, turns)
        spots = spots_of(self.defects.without(table), searched_px2)
        if prediction:
            seen = np.concatenate([spots.pixels, self._hot]) if len(self._hot) else spots.pixels
            self.defects.learn(seen, self.predicted.pixels, camera, prediction.icrs_from_camera)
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
        options, self._hot = [streaks] if streaked else [], points.hot[:, :2]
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
        if self._settings.deblur == "matched" and image.size > _LARGE_FRAME_PX:
            # Most large frames have stars to spare, and a binned copy finds those in an eighth of the time.
            small = halved(image)
            coarse, paths = survey(small), tiled_paths(camera, turns, binning=2)
            rough = find_streaks(flattened(small, coarse), coarse, paths, threshold, most // 2)
            centres = 2 * rough[:, X : Y + 1] + 0.5
            side = _window_side(image, len(centres), _COARSE_ERROR_PX + 3.0, sweep_px(camera, turns))
            if side and len(centres) >= _STARS_TO_SPARE:
                table, _ = self._around(image, centres, side, _COARSE_ERROR_PX, camera, turns)
                if len(table) >= _STARS_TO_SPARE:
                    return table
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
        centres = self.predicted.pixels
        if len(centres) < 6 or not self._least_noise:
            return None, 0.0
        radius = 3.0 + 4.0 * math.sqrt(self.predicted.covariance.max())
        sweep = 0.0 if turns is None else sweep_px(camera, turns)
        streaked = sweep > SHORTEST_STREAK_PX
        side = _window_side(image, len(centres), radius + 3.0 * self._sigma_px, sweep)
        if not side or (streaked and self._settings.deblur != "matched"):
            return None, 0.0
        table, hit = self._around(image, centres, side, radius, camera, turns if streaked else None)
        if len(table) < 6 or np.count_nonzero(hit[:10]) < 5:
            return None, 0.0
        return table, len(centres) * math.pi * radius**2

    def _around(
        self, image: Array, centres: Array, side: int, radius: float, camera: Camera, turns: Array | None
    ) -> tuple[Array, Array]:
        """The spots within `radius` of the centres, and which centres have one."""
        stack, background, corners = cut_windows(image, centres, side, self._least_noise)
        threshold, most = self._settings.threshold_sigma, 3 * len(centres)
        if turns is None:
            stack = read_only(stack)
            peaks = soft_peaks(scan(stack, background, threshold), 2 * most)
            table, _ = measure(stack, background, peaks, threshold, most)
        else:
            paths = Paths(side, paths_at(camera, turns, centres)[:, None].copy())
            table = find_streaks(stack, background, paths, threshold, most)
        return back_to_frame(table, corners, centres, side, radius)
