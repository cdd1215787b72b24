"""What the Sun, the Moon, Earth and the planets do to a frame.

Vectors are in the camera's frame. A flux is in stars of magnitude zero, and a radiance in those per steradian.
"""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from ..base.algebra import normalised
from ..base.jit import Array
from ..optics.camera import Camera
from .ephemeris import AU_M, solar_system
from .star_camera import Foreground
from .truth import EARTH_RADIUS_M

log = logging.getLogger(__name__)

AIR_M = 100e3  # a star seen through lower air is dimmed and bent, and of no use
BAFFLE_RAD = math.radians(25.0)  # past the field's corners. For a 20° camera that is a usual exclusion angle, 37°
_BAFFLE_LEAK = 1e-6  # what it lets in at that angle: so little of the Sun that read noise covers it
_SCATTER = 1e-3  # glare's radiance is this times flux over angle squared: a lens that scatters about 3%
_SUN_FLUX, _SUN_RADIUS_M = 10 ** (0.4 * 26.74), 6.957e8  # the flux is at 1 au
_EARTH_ALBEDO = 0.3
_MOON_RADIUS_M, _MOON_ALBEDO = 1_737_400.0, 0.18  # a matt ball of this albedo is as bright as the full Moon
_MOON_SHADOWS = 0.8  # per radian of phase. Its rough ground makes a quarter Moon 3.5 times fainter than a matt ball
_PATCH_RAD, _FEWEST_PATCHES = math.radians(3.0), 64  # a disc's glare is summed over patches; enough for a crescent
_GLARE_NODES, _DISC_NODES = 64, 128  # along the longer side of a grid. Glare is smooth, and a limb nearly straight
_GOLDEN_RAD = math.pi * (3 - math.sqrt(5))


def _angles(rays: Array, direction: Array) -> Array:
    return np.arccos((rays @ direction).clip(-1, 1))


class _Lamps(NamedTuple):
    """Sources of glare, each about `size_rad` in radius."""

    rays: Array
    flux: Array
    size_rad: float


class _Ball:
    """A matt sphere. With no Sun it is dark."""

    def __init__(self, centre_m: Array, radius_m: float, albedo: float, sun_m: Array | None) -> None:
        self.distance_m = float(np.linalg.norm(centre_m))
        self.direction = centre_m / self.distance_m
        self._sine = min(1.0, radius_m / self.distance_m)  # from inside the air, Earth is half of the sky
        self.radius_rad = math.asin(self._sine)
        self._noon = np.zeros(3)  # towards the Sun, and as long as the radiance under it
        if sun_m is not None:
            sun_au = (sun_m - centre_m) / AU_M
            self._noon = albedo / math.pi * _SUN_FLUX * sun_au / np.linalg.norm(sun_au) ** 3

    def radiance(self, rays: Array) -> Array:
        """Where each ray meets it. It goes on smoothly past the limb, so that it can be interpolated."""
        along = rays @ self.direction
        depth = along - np.sqrt(np.maximum(0.0, along**2 - 1 + self._sine**2))
        return np.maximum(0.0, (depth * (rays @ self._noon) - self.direction @ self._noon) / self._sine)

    def cover(self, rays: Array, size_rad: float) -> Array:
        """About what share it hides of a disc of that radius around each ray."""
        overlap_rad = self.radius_rad + size_rad - _angles(rays, self.direction)
        smaller_rad = min(self.radius_rad, size_rad)
        return (overlap_rad / (2 * smaller_rad)).clip(0, 1) * (smaller_rad / size_rad) ** 2

    def lamps(self) -> _Lamps:
        """Its disc as equal patches, on a sunflower's spiral."""
        area_sr = 2 * math.tau * math.sin(self.radius_rad / 2) ** 2
        count = max(_FEWEST_PATCHES, round(area_sr / _PATCH_RAD**2))
        drop, around = (np.arange(count) + 0.5) / count * area_sr / math.tau, _GOLDEN_RAD * np.arange(count)
        first = normalised(np.cross(self.direction, np.eye(3)[np.abs(self.direction).argmin()]))
        sideways = np.outer(np.cos(around), first) + np.outer(np.sin(around), np.cross(self.direction, first))
        rays = np.outer(1 - drop, self.direction) + np.sqrt(drop * (2 - drop))[:, None] * sideways
        return _Lamps(rays, self.radiance(rays) * area_sr / count, math.sqrt(area_sr / count / math.pi))


class _Grid:
    """Rays through a window of the frame, at nodes `step` pixels apart. They are NaN where the lens has no model."""

    def __init__(self, camera: Camera, rows: range, columns: range, nodes: int) -> None:
        self.window = slice(rows.start, rows.stop), slice(columns.start, columns.stop)
        self._shape, self.step = (len(rows), len(columns)), math.ceil(max(len(rows), len(columns)) / nodes)
        x, y = (
            each.start - 0.5 + self.step * (np.arange(-1, math.ceil(len(each) / self.step) + 1) + 0.5)
            for each in (columns, rows)
        )
        self.pixels = np.stack(np.meshgrid(x, y), -1)
        self.rays = camera.unproject(self.pixels).reshape(len(y), len(x), 3)
        down, across = (np.gradient(self.rays, self.step, axis=axis) for axis in (0, 1))
        self.pixel_sr = np.linalg.norm(np.cross(down, across), axis=-1)
        self.pixel_rad = np.sqrt(self.pixel_sr)

    def spread(self, values: Array, unknown: float = 0.0) -> Array:
        """From the nodes to every pixel of the window."""
        values, step = np.nan_to_num(values, nan=unknown).astype(np.float32), self.step
        return cv2.resize(values, None, fx=step, fy=step)[step : step + self._shape[0], step : step + self._shape[1]]


class Bodies:
    """They stand where they are at mid-exposure."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._told = camera, False

    def seen(self, icrs_from_camera: Array, position_m: Array, utc_ns: int | None) -> Foreground:
        """From `position_m`, which is from Earth's centre along the ICRS axes."""
        earth = -position_m @ icrs_from_camera, EARTH_RADIUS_M + AIR_M, _EARTH_ALBEDO
        if utc_ns is None:
            if not self._told:
                self._told = True
                log.warning("the truth has no date, so only a dark Earth is drawn; set `epoch` for the other bodies")
            return Foreground(np.empty((0, 3)), np.empty(0), *self._discs([_Ball(*earth, None)]))
        system = solar_system(utc_ns, position_m)
        sun_m, moon_m = system.sun_m @ icrs_from_camera, system.moon_m @ icrs_from_camera
        phase_rad = float(_angles(normalised(moon_m - sun_m), normalised(moon_m)))
        moon = _Ball(moon_m, _MOON_RADIUS_M, _MOON_ALBEDO * math.exp(-_MOON_SHADOWS * phase_rad), sun_m)
        balls = sorted([_Ball(*earth, sun_m), moon], key=lambda ball: -ball.distance_m)
        sun_away_m = float(np.linalg.norm(sun_m))
        sun_flux = np.array([_SUN_FLUX * (AU_M / sun_away_m) ** 2])
        glares = [self._glare(_Lamps(sun_m[None] / sun_away_m, sun_flux, _SUN_RADIUS_M / sun_away_m), balls)]
        glares += [self._glare(ball.lamps(), balls[n + 1 :]) for n, ball in enumerate(balls) if self._is_near(ball)]
        clear, flux = self._discs(balls)
        if (glare := np.nan_to_num(np.sum(glares, axis=0))).any():
            flux = flux + self._grid.spread(glare)
        return Foreground(system.planets @ icrs_from_camera, system.magnitudes, clear, flux)

    @cached_property
    def _grid(self) -> _Grid:
        return _Grid(self._camera, range(self._camera.height), range(self._camera.width), _GLARE_NODES)

    @cached_property
    def _corner_rad(self) -> float:
        """From the optical axis. A fisheye's corners may lie past its model, and then the outermost node stands in."""
        camera, grid = self._camera, self._grid
        rays = camera.unproject((grid.pixels - camera.centre).clip(-camera.centre, camera.centre) + camera.centre)
        return math.acos(np.nanmin(rays[:, 2]))

    def _is_near(self, ball: _Ball) -> bool:
        return math.acos(np.clip(ball.direction[2], -1, 1)) < self._corner_rad + BAFFLE_RAD + ball.radius_rad

    def _glare(self, lamps: _Lamps, in_front: list[_Ball]) -> Array:
        """The flux that a pixel at each node gets by scatter."""
        grid, past = self._grid, (np.arccos(lamps.rays[:, 2].clip(-1, 1)) - self._corner_rad) / BAFFLE_RAD
        flux = lamps.flux * (_BAFFLE_LEAK ** past.clip(0) - _BAFFLE_LEAK).clip(0)
        for ball in in_front:
            flux = flux * (1 - ball.cover(lamps.rays, lamps.size_rad))
        lit = flux > 0
        core_rad = np.maximum(lamps.size_rad, grid.step * grid.pixel_rad)  # no sharper than the grid can show
        # The squared chord stands for the squared angle. It is worked in place, since Earth has hundreds of lamps.
        spread = grid.rays.reshape(-1, 3) @ (-2 * lamps.rays[lit].T)
        spread += 2 + core_rad.reshape(-1, 1) ** 2
        return _SCATTER * grid.pixel_sr * (np.reciprocal(spread, out=spread) @ flux[lit]).reshape(core_rad.shape)

    def _discs(self, balls: list[_Ball]) -> tuple[Array | float, Array | float]:
        """What share of each pixel they leave clear, and the flux that they send it. The farthest comes first."""
        in_view = [(ball, grid) for ball in balls if (grid := self._grid_around(ball))]
        if not in_view:
            return 1.0, 0.0
        shape = self._camera.height, self._camera.width
        clear, flux = np.ones(shape, np.float32), np.zeros(shape, np.float32)
        for ball, grid in in_view:
            inside_px = (ball.radius_rad - _angles(grid.rays, ball.direction)) / grid.pixel_rad
            cover = (grid.spread(inside_px, unknown=-grid.step) + 0.5).clip(0, 1)
            clear[grid.window] *= 1 - cover
            flux[grid.window] *= 1 - cover
            flux[grid.window] += cover * grid.spread(ball.radiance(grid.rays) * grid.pixel_sr)
        return clear, flux

    def _grid_around(self, ball: _Ball) -> _Grid | None:
        """A grid over the part of the frame that it may touch: the smaller that is, the finer."""
        camera, grid = self._camera, self._grid
        near = grid.pixels[_angles(grid.rays, ball.direction) < ball.radius_rad + 2 * grid.step * grid.pixel_rad]
        if not len(near):
            return None
        columns, rows = (
            range(max(0, int(along.min()) - 2 * grid.step), min(size, int(along.max()) + 2 * grid.step))
            for along, size in zip(near.T, (camera.width, camera.height), strict=True)
        )
        return _Grid(camera, rows, columns, _DISC_NODES) if rows and columns else None
