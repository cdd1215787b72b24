"""Where the stars will fall, given the filter's prediction."""

import math

import numpy as np

from ..base.algebra import rotate
from ..base.jit import Array, kernel
from ..optics.camera import Camera
from ..optics.plate import PARAMETERS, WITH_LENS, Plate, place, scatter_of, with_parity
from ..records import Prediction, Spots
from ..sky.air import Air
from ..sky.catalogue import Catalogue, apparent, load_catalogue, stars_near
from ..sky.epoch import Epoch

_PROUD_ATTITUDE, _PROUD_LENS = 2.0, 4.0  # widenings of the variance, so that a slightly proud filter keeps its track
_LEAST_LENS_VARIANCE = 1e-10


@kernel
def _widened(attitude_covariance: Array, lens_sigma: Array) -> Array:
    covariance = np.zeros((PARAMETERS, PARAMETERS))
    for j in range(3):
        for k in range(3):
            covariance[j, k] = _PROUD_ATTITUDE * attitude_covariance[j, k]
    for k in range(3, PARAMETERS):
        covariance[k, k] = _PROUD_LENS * lens_sigma[k - 3] ** 2 + _LEAST_LENS_VARIANCE
    return covariance


def expected_plate(prediction: Prediction) -> Plate:
    """The prediction as a plate with a covariance."""
    rotation, covariance = with_parity(prediction.icrs_from_camera, prediction.covariance[:3, :3], prediction.mirrored)
    return Plate(rotation, prediction.lens, _widened(np.ascontiguousarray(covariance), prediction.lens_sigma))


@kernel
def _stars_in_view(
    catalogue: Catalogue,
    plate: Plate,
    reach: float,
    bounds: tuple[float, float, float, float],
    years: float,
    velocity_c: tuple[float, float, float],
    air: Air,
    wanted: int,
) -> Array:
    """Rows of plane x, y, their covariance xx, xy, yy, and flux."""
    (left, top, right, bottom), scale = bounds, math.exp(plate.lens[0])
    share = (right - left) * (bottom - top) / (scale**2 + reach**2) / (4 * math.pi)
    found, slope = np.empty(20 * wanted, np.int64), np.empty((2, PARAMETERS))
    depth = int(min(2.0 * wanted / share, len(catalogue.hip)))
    near = stars_near(catalogue, rotate(plate.rotation, (0.0, 0.0, 1.0)), math.atan(1.05 * reach / scale), depth, found)
    rows, count = np.empty((near, 6)), 0
    for star in found[:near]:
        seen = apparent(catalogue, star, years, velocity_c, air)
        x, y = place(plate.rotation, plate.lens, scale / reach, seen, slope)
        if left < x * reach < right and top < y * reach < bottom:
            xx, xy, yy = scatter_of(slope, plate.covariance, WITH_LENS)
            rows[count, 0], rows[count, 1], rows[count, 5] = (
                x * reach,
                y * reach,
                10.0 ** (-0.4 * catalogue.magnitude[star]),
            )
            rows[count, 2], rows[count, 3], rows[count, 4] = xx * reach**2, xy * reach**2, yy * reach**2
            count += 1
    return rows[:count]


def predict_spots(prediction: Prediction, camera: Camera, epoch: Epoch, most: int) -> Spots:
    """The brightest stars' pixels through the lens model, with fluxes relative to magnitude 0."""
    plate, (years, velocity_c, air, _) = expected_plate(prediction), epoch
    rows = _stars_in_view(load_catalogue(), plate, camera.reach, camera.bounds, years, velocity_c, air, most)
    pixels, flux = camera.from_plane(rows[:, :2].copy()), rows[:, 5]
    inside = camera.contains(pixels, 2.0).nonzero()[0]
    spots = Spots(pixels, flux, rows[:, 2:5] * (camera.fx**2, camera.fx * camera.fy, camera.fy**2))
    return spots.take(inside[(-flux[inside]).argsort()[:most]])
