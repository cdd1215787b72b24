"""One frame's spots on the plate, with all that is known before identification starts."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..base.algebra import Vector
from ..base.jit import Array, kernel
from ..optics.camera import Camera, Focal
from ..optics.plate import CALIBRATED_SIGMA, UNCALIBRATED_SIGMA
from ..records import Spots
from ..sky.air import Air
from ..sky.epoch import Epoch

BLEND_PX = 3.0  # stars closer than this make one spot
_BLEND_SIGMAS = 2.2  # and so do fat ones: two Gaussians have one peak up to about two sigmas apart
# Slices of the fields that are searched when the focal length is unknown, as tangents of half the diagonal.
# Within a slice, perspective changes a pattern's shape by less than the tolerance.
_REACHES = (0.04, 0.2, 0.32, 0.45, 0.6, 0.8, 1.1)
_ANY_FOCAL = np.array([[2 / (low + high), 1 / high, 1 / low] for low, high in pairwise(_REACHES)])
_ROUGH_FOCAL, _EXACT_FOCAL = np.array([[1.0, 0.89, 1.12]]), np.array([[1.0, 0.99, 1.01]])
_ANY_LENS_SIGMA = np.r_[1.3, UNCALIBRATED_SIGMA[1:]]
_ODD_FOCAL, _ODD_SIGMA = np.array([[1.0, 0.8, 1.25]]), np.array([0.08, 0.05, 0.015, 0.06, 0.06, 0.03, 0.03])
_ODD_NOISE, _ODD_WARP = 2.0, 0.02


class Scene(NamedTuple):
    """Lengths are in plate units: see `optics.plate`."""

    points: Array  # (n, 5): x, y, xx, xy, yy
    ranked: bool  # whether they are in order of brightness
    searched: float  # the area in which spots could have been found
    blend: float
    years: float
    velocity_c: Vector
    air: Air
    # The rest depend on the camera alone.
    bounds: tuple[float, float, float, float]  # left, top, right, bottom
    reach: float
    pixel: float
    floor: float  # variance to allow for on top of each spot's own
    warp: float  # how far undeclared distortion may change a pattern's proportions at the frame's corner
    focals: Array  # rows of a likely, the shortest and the longest focal length
    lens_sigma: Array

    @property
    def is_odd(self) -> bool:
        return len(self.lens_sigma) == len(_ODD_SIGMA)

    @property
    def sky_share(self) -> float:
        """The share of the whole sky that the bounds hold, at the camera model's focal length."""
        left, top, right, bottom = self.bounds
        return share_of_sky(0.5 * (right - left) * self.reach, 0.5 * (bottom - top) * self.reach)

    @property
    def stated_variance(self) -> float:
        """The variance that the brightest spots typically claim for themselves."""
        return 0.5 * float(np.median(self.points[:12, 2] + self.points[:12, 4]))


@kernel
def share_of_sky(half_width: float, half_height: float) -> float:
    """Of a centred rectangle on the plane z = 1."""
    return math.asin(half_width * half_height / math.sqrt((1 + half_width**2) * (1 + half_height**2))) / math.pi


@kernel
def rays(points: Array, focal: float) -> Array:
    """Camera-frame unit vectors (n, 3) of plate points, for a focal length in plate units."""
    directions = np.empty((len(points), 3))
    for i in range(len(points)):
        scale = 1.0 / math.sqrt(points[i, 0] ** 2 + points[i, 1] ** 2 + focal**2)
        directions[i, 0], directions[i, 1], directions[i, 2] = points[i, 0] * scale, points[i, 1] * scale, focal * scale
    return directions


def make_scene(spots: Spots, camera: Camera, epoch: Epoch, lenient: bool = False) -> Scene:
    """A lenient scene allows for more noise and distortion, and doubts a calibration."""
    searched, of_camera = _known(camera, lenient)
    if spots.searched_px2:
        searched = min(searched, spots.searched_px2 / (camera.fx * camera.fy * camera.reach**2))
    points, ranked = camera.to_plate(spots.pixels, spots.covariance), len(spots.flux) > 0
    blend = max(BLEND_PX, _BLEND_SIGMAS * spots.sigma_px) * camera.pixel
    years, velocity_c, air, _ = epoch
    return Scene._make((points, ranked, searched, blend, years, velocity_c, air, *of_camera))


def odd_scene(spots: Spots, camera: Camera, epoch: Epoch) -> Scene:
    """A scene in which every lens term is fitted, shear included, from a wide prior."""
    scene, unknown = make_scene(spots, camera, epoch), camera.focal == Focal.UNKNOWN
    return scene._replace(
        floor=_ODD_NOISE**2 * scene.floor,
        warp=_ODD_WARP,
        focals=_ANY_FOCAL if unknown else _ODD_FOCAL / camera.reach,
        lens_sigma=np.r_[_ANY_LENS_SIGMA[0], _ODD_SIGMA[1:]] if unknown else _ODD_SIGMA,
    )


@lru_cache(maxsize=64)
def _known(camera: Camera, lenient: bool) -> tuple[float, tuple[Any, ...]]:
    """The frame's area, and the fields of a scene that depend on its camera alone."""
    reach, pixel = camera.reach, camera.pixel
    left, top, right, bottom = bounds = tuple(side / reach for side in camera.bounds)
    if camera.focal == Focal.UNKNOWN:
        warp, focals, lens_sigma = 0.01, _ANY_FOCAL, _ANY_LENS_SIGMA
    elif camera.focal != Focal.CALIBRATED or lenient:
        warp, focals, lens_sigma = 0.01, _ROUGH_FOCAL / reach, UNCALIBRATED_SIGMA
    else:
        warp, focals, lens_sigma = 0.002, _EXACT_FOCAL / reach, CALIBRATED_SIGMA
    noise = max(0.5 * pixel, 0.0005) * (4 if lenient else 1)
    warp *= 2 if lenient else 1
    return (right - left) * (bottom - top), (bounds, reach, pixel, noise**2, warp, focals, lens_sigma)
