"""Search a whole frame, whose stars may be streaks, points or blobs.

The ways are tried in this order, and the search ends as soon as one is plainly right:

1. streaks along the turn that was given;
2. points;
3. if those do not look like stars, streaks along a turn that the frame itself shows;
4. and then fat points, in binned copies.

Failing that, the table with the most `strength` wins.
"""

from typing import NamedTuple

import numpy as np

from ..base.jit import Array
from ..base.pixels import read_only
from ..motion.paths import LONGEST_STREAK_PX, SHORTEST_STREAK_PX, paths_at, sweep_px, tiled_paths
from ..optics.camera import Camera
from ..settings import Settings
from .background import Background, flattened, survey
from .blind import turns_from_streaks
from .centroid import XX, YY, X, Y
from .defects import Defects
from .matched import find_streaks
from .nearby import Windows, find_nearby, least_noise, window_side
from .points import find_fat_points, find_points, halved, strength, with_sharp_stars
from .richardson_lucy import restore

_LONGEST_SWEEP_PX = 2 * LONGEST_STREAK_PX  # where the frame moves most; elsewhere its streaks may still be usable
_CONFIRMS_TURN = 5  # streaks: enough to identify, and more than a wrong turn would find
_CLEAR_LEAD = 2.0  # of `strength`, as when the best eight spots each stand out 28% better
_LARGE_FRAME_PX = 1_500_000  # below this, a binned search saves less than the windows cost
_STARS_TO_SPARE = 14  # so many that the fainter ones, which binning loses, add little
_COARSE_ERROR_PX = 5.0  # how far off a centroid from the binned frame may be
_STAR_RADIUS_PX = 3.0
_RESTORED_LENGTH_SIGMAS = 40.0  # a restored streak's length over its centroid's error along it
_NO_PIXELS = np.empty((0, 2))


class Found(NamedTuple):
    table: Array  # see `centroid`
    hot: Array = _NO_PIXELS  # x, y of the lone bright pixels, if points were looked for
    restored: Array | None = None  # the frame as Richardson-Lucy last restored it, whichever table won


class Cascade(NamedTuple):
    """One frame, and all that its search needs."""

    image: Array
    background: Background
    camera: Camera
    settings: Settings
    defects: Defects

    def search(self, turns: Array | None) -> Found:
        """`turns` is the camera's motion during the exposure, if that is known."""
        image, background = self.image, self.background
        threshold, most = self.settings.threshold_sigma, self.settings.max_stars
        candidates, restored = [], None
        if turns is not None and SHORTEST_STREAK_PX < sweep_px(self.camera, turns) < _LONGEST_SWEEP_PX:
            streaks, restored = self._streaks(turns)
            if len(streaks) >= _CONFIRMS_TURN:
                return Found(streaks, restored=restored)
            candidates.append(streaks)

        # The rate is small, unknown, or does not describe this frame.
        points = find_points(image, background, threshold, most)
        hot = points.hot[:, :2]
        if not points.convincing and (seen_turns := self._turns_shown(points.peaks)) is not None:
            streaks, restored = self._streaks(seen_turns)
            if strength(streaks) > strength(points.table) + _CLEAR_LEAD:
                return Found(streaks, hot, restored)
            candidates.append(streaks)

        table = with_sharp_stars(image, background, points, threshold)
        candidates.append(table if points.convincing else find_fat_points(image, table, threshold, most))
        return Found(max(candidates, key=strength), hot, restored)

    def _turns_shown(self, peaks: Array) -> Array | None:
        """The turn that drew the frame's streaks, if there is one to undo."""
        if self.settings.deblur == "none":
            return None
        turns = turns_from_streaks(self.image, self.background, peaks, self.camera)
        return turns if turns is not None and sweep_px(self.camera, turns) < _LONGEST_SWEEP_PX else None

    def _streaks(self, turns: Array) -> tuple[Array, Array | None]:
        """A table of the streaks along `turns`, and the restored frame if the method makes one."""
        threshold, most = self.settings.threshold_sigma, self.settings.max_stars
        matched = self.settings.deblur == "matched"
        if matched and self.image.size > _LARGE_FRAME_PX and (table := self._bright_streaks(turns)) is not None:
            return table, None
        flat, paths = flattened(self.image, self.background), tiled_paths(self.camera, turns)
        self.defects.erase(flat)
        if matched:
            return find_streaks(flat, self.background, paths, threshold, most), None
        restored = read_only(restore(flat, paths, self.background))
        table = find_points(restored, survey(restored), threshold, most).table
        # Restored noise is correlated along the path, which the point detector cannot know.
        dx, dy = np.diff(paths_at(self.camera, turns, table[:, X : Y + 1])[:, [0, -1]], axis=1)[:, 0].T
        table[:, XX : YY + 1] += np.column_stack([dx * dx, dx * dy, dy * dy]) / _RESTORED_LENGTH_SIGMAS**2
        return table, restored

    def _bright_streaks(self, turns: Array) -> Array | None:
        """Most large frames have stars to spare, and a binned copy finds those in an eighth of the time."""
        threshold, most = self.settings.threshold_sigma, self.settings.max_stars
        small = halved(self.image)
        coarse, paths = survey(small), tiled_paths(self.camera, turns, binning=2)
        rough = find_streaks(flattened(small, coarse), coarse, paths, threshold, most // 2)
        centres = 2 * rough[:, X : Y + 1] + 0.5
        side = window_side(self.image, len(centres), _COARSE_ERROR_PX + _STAR_RADIUS_PX, sweep_px(self.camera, turns))
        if not side or len(centres) < _STARS_TO_SPARE:
            return None
        windows = Windows(centres, side, _COARSE_ERROR_PX, least_noise(self.background))
        table, _ = find_nearby(self.image, windows, self.camera, turns, threshold)
        return table if len(table) >= _STARS_TO_SPARE else None
