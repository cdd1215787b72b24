"""The path that a star's image takes during an exposure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.algebra import rotate_back, row, turn
from ..base.errors import InputError
from ..base.jit import Array, helper, kernel, maker
from ..optics.camera import Camera
from ..records import Course

KNOTS = 9  # instants of the exposure, evenly spaced from its start to its end
INSTANTS = np.linspace(-0.5, 0.5, KNOTS)
SHORTEST_STREAK_PX = 2.5
LONGEST_STREAK_PX = 400.0
_ONE_SECOND = np.array([-0.5, 0.5])
_MIRROR = np.array([1.0, -1.0, -1.0])


class Paths(NamedTuple):
    """A frame cut into square tiles, in each of which all stars move alike."""

    tile: int
    knots: Array  # (rows, columns, KNOTS, 2): pixels from the mid-exposure position


def steady_turns(rate_rad_s: Array, exposure_s: float) -> Array:
    """The camera's rotation vectors (KNOTS, 3) from its mid-exposure attitude, at a constant rate."""
    return np.outer(INSTANTS * exposure_s, rate_rad_s)


def steady_course(rate_rad_s: Array, readout_s: float = 0.0) -> Course:
    return Course(_ONE_SECOND, np.outer(_ONE_SECOND, rate_rad_s), readout_s)


def checked_course(rate_rad_s: Sequence[float], exposure_s: float, readout_s: float) -> Course:
    """`steady_course` of a user's numbers."""
    if len(rate_rad_s) != 3 or not all(map(math.isfinite, rate_rad_s)):
        raise InputError(f"a rate is three finite numbers, not {rate_rad_s}")
    if not 0 < exposure_s < math.inf:
        raise InputError("a rate needs an exposure time")
    return steady_course(np.array(rate_rad_s, float), readout_s)


def as_imaged(turns: Array, mirrored: bool) -> Array:
    return turns * _MIRROR if mirrored else turns


def sweep_px(camera: Camera, turns: Array) -> float:
    """About the longest streak in the frame."""
    steps = np.abs(turns[1:] - turns[:-1]).sum(0).tolist()
    return max(camera.fx, camera.fy) * (math.hypot(steps[0], steps[1]) + camera.reach * steps[2])


@kernel
def _carried(plane: Array, turns: Array) -> Array:
    """Where each point of the plane z = 1 is at each knot, (n · KNOTS, 2). Far behind the camera stays far."""
    moved = np.empty((len(plane) * KNOTS, 2))
    for k in range(KNOTS):
        rotation = np.zeros((3, 3))
        rotation[0, 0] = rotation[1, 1] = rotation[2, 2] = 1.0
        turn(rotation, row(turns, k))
        for n in range(len(plane)):
            x, y, z = rotate_back(rotation, (plane[n, 0], plane[n, 1], 1.0))
            moved[n * KNOTS + k, 0], moved[n * KNOTS + k, 1] = x / max(z, 0.1), y / max(z, 0.1)
    return moved


def paths_at(camera: Camera, turns: Array, pixels: Array) -> Array:
    """Offsets (n, KNOTS, 2) of the stars that are at `pixels` at mid-exposure, through the lens."""
    moved = camera.from_plane(_carried(camera.to_plane(np.ascontiguousarray(pixels)), turns))
    offsets = moved.reshape(-1, KNOTS, 2) - pixels[:, None]
    offsets[~(np.abs(offsets) < LONGEST_STREAK_PX)] = 0.0  # where the lens model breaks down
    return offsets


def tiled_paths(camera: Camera, turns: Array, binning: int = 1) -> Paths:
    """Tiles small enough that roll moves a streak's ends by under a pixel within one."""
    roll = float(np.abs(turns[:, 2]).max())
    tile = 128 if roll < 0.008 and sweep_px(camera, turns) < 40 else 64 if roll < 0.02 else 32
    x, y = (
        np.minimum(np.arange(tile / 2, size / binning + tile / 2, tile) * binning, size - 1)
        for size in (camera.width, camera.height)
    )
    centres = np.stack(np.meshgrid(x, y), -1)
    return Paths(tile, paths_at(camera, turns, centres.reshape(-1, 2)).reshape(len(y), len(x), KNOTS, 2) / binning)


@maker
def path_near(paths: Paths, x: float, y: float) -> Array:
    rows, columns = paths.knots.shape[:2]
    return paths.knots[max(0, min(int(y) // paths.tile, rows - 1)), max(0, min(int(x) // paths.tile, columns - 1))]


@helper
def path_length(knots: Array) -> float:
    length = 0.0
    for k in range(KNOTS - 1):
        length += math.hypot(knots[k + 1, 0] - knots[k, 0], knots[k + 1, 1] - knots[k, 1])
    return length


@kernel
def samples(knots: Array, spacing: float) -> Array:
    """Points (n, 2) of a path at equal steps of time, on average at most `spacing` apart."""
    points = np.empty((int(path_length(knots) / spacing) + 1, 2))
    for i in range(len(points)):
        place = (i + 0.5) / len(points) * (KNOTS - 1)
        k = int(place)
        for axis in range(2):
            points[i, axis] = knots[k, axis] + (place - k) * (knots[k + 1, axis] - knots[k, axis])
    return points
