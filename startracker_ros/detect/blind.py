"""Find how the camera turned from the streaks in the frame itself. The sense of the turn stays unknown."""

import math
from itertools import combinations

import numpy as np

from ..base.jit import Array, kernel
from ..motion.paths import SHORTEST_STREAK_PX, steady_turns
from ..optics.camera import Camera
from .background import Background, level_at, noise_at, smoothed

_BLOBS = 10
_LARGEST_BLOB_PX = 6000


@kernel
def _blobs(image: Array, background: Background, peaks: Array) -> Array:
    """Rows of x, y, and the vector from end to end, of the bright regions around the first peaks."""
    height, width = image.shape
    seen, queue = np.zeros((height, width), np.bool_), np.empty((_LARGEST_BLOB_PX, 2), np.int64)
    blobs, count = np.empty((_BLOBS, 4)), 0
    for peak in peaks:
        x0, y0 = int(peak[0]), int(peak[1])
        if seen[y0, x0] or count == _BLOBS:
            continue
        level = level_at(background.level, background.cell, x0, y0)
        limit = level + max(0.35 * (smoothed(image, background, x0, y0) - level), 2.0 * noise_at(background, x0, y0))
        queue[0, 0], queue[0, 1], seen[y0, x0] = x0, y0, True
        done, size, whole = 0, 1, True
        sx = sy = xx = xy = yy = 0.0
        while done < size:
            x, y = queue[done, 0], queue[done, 1]
            sx, sy, xx, xy, yy, done = sx + x, sy + y, xx + x * x, xy + x * y, yy + y * y, done + 1
            whole &= 1 < x < width - 2 and 1 < y < height - 2 and size < _LARGEST_BLOB_PX
            for j in range(max(0, y - 1), min(y + 2, height)):
                for i in range(max(0, x - 1), min(x + 2, width)):
                    if not seen[j, i] and size < _LARGEST_BLOB_PX and smoothed(image, background, i, j) > limit:
                        queue[size, 0], queue[size, 1], seen[j, i] = i, j, True
                        size += 1
        sx, sy = sx / size, sy / size
        xx, xy, yy = xx / size - sx * sx, xy / size - sx * sy, yy / size - sy * sy
        # A line of length L adds L²/12 to the variance along it.
        length, angle = math.sqrt(12.0 * math.hypot(xx - yy, 2.0 * xy)), 0.5 * math.atan2(2.0 * xy, xx - yy)
        if whole and size > 4:
            length *= length**2 > 3.0 * (xx + yy)  # a fat blob that is merely a little oval has not moved
            blobs[count, 0], blobs[count, 1] = sx, sy
            blobs[count, 2], blobs[count, 3] = length * math.cos(angle), length * math.sin(angle)
            count += 1
    return blobs[:count]


def turns_from_streaks(image: Array, background: Background, peaks: Array, camera: Camera) -> Array | None:
    """The turn that explains most of the brightest blobs, or None when they are not streaks of one turn."""
    blobs = _blobs(image, background, peaks)
    streaks, lengths = blobs[:, 2:], np.hypot(*blobs[:, 2:].T)
    if np.count_nonzero(lengths > 1.5 * SHORTEST_STREAK_PX) < 3:
        return None
    x, y = camera.to_plane(blobs[:, :2].copy()).T
    flow = np.array([[x * y, -1 - x * x, y], [1 + y * y, -x * y, -x]]).transpose(2, 0, 1) * [[camera.fx], [camera.fy]]
    flow = np.nan_to_num(flow)

    def fit(rows: Array, signs: Array) -> Array:
        return np.linalg.lstsq(flow[rows].reshape(-1, 3), (streaks[rows] * signs[:, None]).ravel(), rcond=None)[0]

    def agreement(turn: Array) -> tuple[Array, Array]:
        predicted = flow @ turn
        signs = np.where((predicted * streaks).sum(1) < 0, -1.0, 1.0)
        return np.hypot(*(predicted - signs[:, None] * streaks).T) / (1.0 + 0.12 * lengths), signs

    pairs = combinations(range(min(len(blobs), 5)), 2)
    guesses = [fit(np.array(pair), np.array([1.0, sign])) for pair in pairs for sign in (1.0, -1.0)]
    turn = min(guesses, key=lambda guess: float(agreement(guess)[0].clip(max=1.5).sum()))
    misfit, signs = agreement(turn)
    agreed = np.flatnonzero(misfit < 1.5)
    if np.count_nonzero(lengths[agreed] > SHORTEST_STREAK_PX) < max(3, 0.3 * len(blobs)):
        return None
    return steady_turns(fit(agreed, signs[agreed]), 1.0)
