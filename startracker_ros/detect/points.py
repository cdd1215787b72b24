"""Find the stars of a frame in which they are points, however sharp or fat."""

from typing import NamedTuple

import cv2
import numpy as np

from ..jit import Array
from ..limits import SHORTEST_SIDE_PX
from ..records import Spots
from .background import Background
from .background import survey as survey_background
from .centroid import FLUX, NOISE, SIGMA, SNR, WIDEST, XX, YY, X, Y, measure
from .peaks import scan
from .pixels import read_only

_FAT_PX = 2.2  # stars wider than this are found better in a binned frame, or as streaks
_FEW = 8


class Points(NamedTuple):
    table: Array  # see `centroid`
    convincing: bool  # the strongest peaks were compact stars
    peaks: Array  # (n, 3): x, y and strength, strongest first
    hot: Array  # the same, of those too sharp for optics


def _strongest(peaks: Array, most: int) -> Array:
    return peaks.take((-np.abs(peaks[:, 2])).argsort()[:most], 0)


def find_points(image: Array, background: Background, threshold: float, most: int) -> Points:
    peaks = scan(image, background, threshold)
    sharp = peaks[:, 2] < 0
    soft = _strongest(peaks.compress(~sharp, 0), 3 * most)
    table, accepted = measure(image, background, soft, threshold, most)
    compact = np.count_nonzero(table[:_FEW, WIDEST] < _FAT_PX)
    return Points(table, accepted > 0.45 and 2 * compact >= min(len(table), _FEW), soft, _strongest(peaks.compress(sharp, 0), 30))


def strength(table: Array) -> float:
    """How well the best few spots stand out: the measure by which two ways of detecting are compared."""
    return float(np.log(np.sort(table[:, SNR])[-_FEW:] / 4).clip(0).sum())


def find_fat_points(image: Array, table: Array, threshold: float, most: int) -> Array:
    """`table`, or the stars of a binned copy of the frame where they stand out better."""
    best, factor = strength(table) + 1.5, 1
    while factor < 8 and min(image.shape) >= 4 * SHORTEST_SIDE_PX:
        height, width = image.shape[0] // 2, image.shape[1] // 2
        even = image[: 2 * height, : 2 * width]
        image = read_only(cv2.resize(even.astype(np.float32, copy=False), (width, height), interpolation=cv2.INTER_AREA))
        factor *= 2
        binned = find_points(image, survey_background(image), threshold, most).table
        if (score := strength(binned)) > best:
            table, best = binned, score
            table[:, X : Y + 1] = (table[:, X : Y + 1] + 0.5) * factor - 0.5
            table[:, XX : FLUX + 1] *= factor**2
            table[:, SIGMA : WIDEST + 1] *= factor
    return table


def with_sharp_stars(image: Array, background: Background, points: Points, threshold: float) -> Array:
    """The table, followed by the "hot pixels" when it has few stars: some optics are that sharp."""
    if np.count_nonzero(points.table[:, SNR] > 2 * threshold) >= 5 or not len(points.hot):
        return points.table
    sharp, _ = measure(image, background, points.hot, threshold, len(points.hot))
    sharp[:, SNR] = 0.0  # the last to be trusted
    return np.concatenate([points.table, sharp])


def spots_of(table: Array, searched_px2: float = 0.0) -> Spots:
    """Brightest first, but for those so near the noise or so deep in clutter that their flux means little."""
    if not len(table):
        return Spots(searched_px2=searched_px2)
    quiet = np.partition(table[:, NOISE], len(table) // 5)[len(table) // 5]
    doubt = np.minimum(table[:, SNR] / np.clip(7 * table[:, NOISE] / quiet, 10, 40) + 1e-6, 1.0)
    table = table.take((-table[:, FLUX] * doubt**3).argsort(), 0)
    widths = sorted(table[:20, SIGMA].tolist())
    pixels, covariance = table[:, X : Y + 1].copy(), table[:, XX : YY + 1].copy()
    return Spots(pixels, table[:, FLUX].copy(), covariance, widths[len(widths) // 3], searched_px2)
