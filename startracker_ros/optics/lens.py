"""OpenCV's lens models as kernels: its own calls cost more than a whole solve for a short list.

The *plane* is z = 1 in the camera's frame. `terms` holds fx, fy, cx, cy, eight distortion coefficients,
and the slant.
"""

import math

import numpy as np

from ..base.algebra import row
from ..base.jit import Array, helper, kernel


@helper
def _distort(terms: Array, fisheye: bool, x: float, y: float) -> tuple[float, float]:
    x, y = _bent(terms, fisheye, x, y)
    shrink = 1.0 / (1.0 + terms[13] * x + terms[14] * y)
    return x * shrink, (y + terms[12] * x) * shrink


@helper
def _bent(terms: Array, fisheye: bool, x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    if fisheye:
        r = math.sqrt(r2) + 1e-300
        angle = math.atan(r)
        a2 = angle * angle
        gain = angle * (1.0 + a2 * (terms[4] + a2 * (terms[5] + a2 * (terms[6] + a2 * terms[7])))) / r
        return x * gain, y * gain
    gain = 1.0 + r2 * (terms[4] + r2 * (terms[5] + r2 * terms[8]))
    gain /= 1.0 + r2 * (terms[9] + r2 * (terms[10] + r2 * terms[11]))
    p1, p2 = terms[6], terms[7]
    return x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x), y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)


@kernel
def pixels_of(terms: Array, fisheye: bool, plane: Array) -> Array:
    pixels = np.empty((len(plane), 2))
    for i in range(len(plane)):
        x, y = _distort(terms, fisheye, plane[i, 0], plane[i, 1])
        pixels[i, 0], pixels[i, 1] = terms[0] * x + terms[2], terms[1] * y + terms[3]
    return pixels


@kernel
def undistort(terms: Array, fisheye: bool, pixels: Array, covariance_px: Array, unit: float, points: Array) -> None:
    """Fill `points` with rows of x, y, xx, xy, yy: places on the plane and their covariance, in lengths of `unit`.

    Places are found by Newton's method, and are NaN where none exists. With no `covariance_px` it is zero.
    """
    step, straight = 1e-7, not fisheye
    for k in range(4, len(terms)):
        straight &= terms[k] == 0.0
    for i in range(len(pixels)):
        goal_x, goal_y = (pixels[i, 0] - terms[2]) / terms[0], (pixels[i, 1] - terms[3]) / terms[1]
        x, y, a, b, c, d, inverse = goal_x, goal_y, 1.0, 0.0, 0.0, 1.0, 1.0
        points[i, 0], points[i, 1] = (x / unit, y / unit) if straight else (math.nan, math.nan)
        for _ in range(0 if straight else 30):
            at_x, at_y = _distort(terms, fisheye, x, y)
            a, c = _distort(terms, fisheye, x + step, y)
            b, d = _distort(terms, fisheye, x, y + step)
            a, b, c, d = (a - at_x) / step, (b - at_x) / step, (c - at_y) / step, (d - at_y) / step
            inverse = 1.0 / (a * d - b * c)
            miss_x, miss_y = goal_x - at_x, goal_y - at_y
            if abs(miss_x) + abs(miss_y) < 1e-12:
                if inverse > 0.0 and a > 0.0:  # otherwise the model has folded back on itself
                    points[i, 0], points[i, 1] = x / unit, y / unit
                break
            x, y = x + (d * miss_x - b * miss_y) * inverse, y + (a * miss_y - c * miss_x) * inverse

        points[i, 2] = points[i, 3] = points[i, 4] = 0.0
        if len(covariance_px):
            by_x, by_y = inverse / (terms[0] * unit), inverse / (terms[1] * unit)
            a, b, c, d = d * by_x, -b * by_y, -c * by_x, a * by_y  # now the place's derivatives by pixel
            xx, xy, yy = row(covariance_px, i)
            points[i, 2] = a * a * xx + 2 * a * b * xy + b * b * yy
            points[i, 3] = a * c * xx + (a * d + b * c) * xy + b * d * yy
            points[i, 4] = c * c * xx + 2 * c * d * xy + d * d * yy
