"""OpenCV's lens models as kernels: its own calls cost more than a whole solve for a short list.

The *plane* is z = 1 in the camera's frame. `terms` holds fx, fy, cx, cy and eight distortion coefficients.
"""

import math

import numpy as np

from ..jit import Array, helper, kernel


@helper
def _distort(terms: Array, fisheye: bool, x: float, y: float) -> tuple[float, float]:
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
def plane_of(terms: Array, fisheye: bool, pixels: Array) -> tuple[Array, Array]:
    """Plane points by Newton's method, and their (n, 2, 2) derivatives by pixel. NaN where none exists."""
    plane, slope = np.empty((len(pixels), 2)), np.empty((len(pixels), 2, 2))
    step = 1e-7
    for i in range(len(pixels)):
        goal_x, goal_y = (pixels[i, 0] - terms[2]) / terms[0], (pixels[i, 1] - terms[3]) / terms[1]
        x, y = goal_x, goal_y
        plane[i, 0] = plane[i, 1] = math.nan
        for _ in range(30):
            at_x, at_y = _distort(terms, fisheye, x, y)
            a, c = _distort(terms, fisheye, x + step, y)
            b, d = _distort(terms, fisheye, x, y + step)
            a, b, c, d = (a - at_x) / step, (b - at_x) / step, (c - at_y) / step, (d - at_y) / step
            inverse = 1.0 / (a * d - b * c)
            slope[i, 0, 0], slope[i, 0, 1] = d * inverse / terms[0], -b * inverse / terms[1]
            slope[i, 1, 0], slope[i, 1, 1] = -c * inverse / terms[0], a * inverse / terms[1]
            miss_x, miss_y = goal_x - at_x, goal_y - at_y
            if abs(miss_x) + abs(miss_y) < 1e-12:
                if inverse > 0.0 and a > 0.0:  # otherwise the model has folded back on itself
                    plane[i, 0], plane[i, 1] = x, y
                break
            x, y = x + (d * miss_x - b * miss_y) * inverse, y + (a * miss_y - c * miss_x) * inverse
    return plane, slope
