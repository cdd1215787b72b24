"""A bright star and its width, for focusing. Neither needs a solved frame."""

import cv2
import numpy as np

from ..base.jit import Array

_SIDE_PX = 49  # room for a star far out of focus
_CANDIDATES = 12
_FLAT_TOP = 3  # this many pixels at the very same peak are clipped
_BINNING = 8  # gathers a blur that is too wide to have been detected
_EDGE_SIGMA, _STAR_SIGMA = 3.0, 8.0  # over the noise: where a star ends, and the least peak that has a width
_SIGMA_PER_MAD = 1.4826
_SUBPIXELS = 4


def focus_star(image: Array, places: Array) -> Array:
    """The pixels around the first of `places` that is not clipped; without any, around the brightest blur."""
    if not len(places):
        shape = [max(1, side // _BINNING) for side in image.shape[::-1]]
        binned = cv2.resize(image.astype(np.float32), shape, interpolation=cv2.INTER_AREA)
        places = _BINNING * (np.array([cv2.minMaxLoc(binned)[3]]) + 0.5)
    crops = []
    for place in np.rint(places[:_CANDIDATES]).astype(int):
        left, top = np.minimum(place - _SIDE_PX // 2, np.subtract(image.shape[::-1], _SIDE_PX)).clip(0)
        crops.append(image[top : top + _SIDE_PX, left : left + _SIDE_PX].astype(np.float32))
    return next((crop for crop in crops if (crop == crop.max()).sum() < _FLAT_TOP), crops[0])


def half_flux_diameter_px(pixels: Array) -> float | None:
    """Of the circle that holds half the brightest star's light, which suits a ring too. None if there is no star."""
    light = pixels.astype(float) - np.median(pixels)
    noise = _SIGMA_PER_MAD * np.median(np.abs(light)) or -light.min()  # coarse levels may leave most pixels equal
    if not (np.isfinite(light).all() and light.max() > _STAR_SIGMA * noise):
        return None
    lit = cv2.dilate((light > _EDGE_SIGMA * noise).view(np.uint8), np.ones((3, 3), np.uint8))
    labels = cv2.connectedComponents(lit)[1]
    star = np.kron(np.where(labels == labels.flat[light.argmax()], light.clip(0), 0), np.ones((_SUBPIXELS,) * 2))
    rows, columns = np.nonzero(star)
    weights = star[rows, columns] / star.sum()
    radii = np.hypot(rows - weights @ rows, columns - weights @ columns) / _SUBPIXELS
    order = radii.argsort()
    return 2 * float(np.interp(0.5, weights[order].cumsum(), radii[order]))
