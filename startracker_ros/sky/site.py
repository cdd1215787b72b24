"""A place on the turning Earth, and its weather."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..base.algebra import Vector
from ..base.errors import InputError
from ..base.jit import Array
from .air import Air, refraction_terms

EARTH_RATE_RAD_S = 7.292115e-5
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), "height": (-500, 11_000)}  # up to the tropopause
_MINUTE_NS = 60 * 10**9


def parse_site(text: str) -> list[float]:
    """Latitude and longitude in degrees, and the height in metres if it is given."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"site: {text!r} is not LAT,LON[,HEIGHT_M] in decimal degrees, like -30.24,-70.74,2700")
    for number, (name, (lowest, highest)) in zip(numbers, _LIMITS.items(), strict=False):
        if not lowest <= number <= highest:
            raise InputError(f"site: the {name} {number:g} is outside {lowest} to {highest}")
    return numbers


def standard_pressure_hpa(height_m: float) -> float:
    """Of the International Standard Atmosphere."""
    return 1013.25 * math.pow(1 - 2.25577e-5 * height_m, 5.25588)


@dataclass(frozen=True)
class Site:
    latitude_deg: float  # geodetic
    longitude_deg: float  # east
    height_m: float
    pressure_hpa: float
    temperature_c: float
    ut1_minus_utc_s: float = 0.0

    @cached_property
    def refraction(self) -> tuple[float, float]:
        """The refractivity and curvature of its air."""
        return refraction_terms(self.pressure_hpa, self.temperature_c)

    def enu_from_icrs(self, utc_ns: int) -> Array:
        """Its rows are east, north and up. Polar motion, under 0.6″, is left out."""
        minute, rest_ns = divmod(utc_ns + round(self.ut1_minus_utc_s * 1e9), _MINUTE_NS)
        angle = math.radians(self.longitude_deg) + EARTH_RATE_RAD_S * rest_ns / 1e9
        sin_lon, cos_lon = math.sin(angle), math.cos(angle)
        sin_lat, cos_lat = math.sin(math.radians(self.latitude_deg)), math.cos(math.radians(self.latitude_deg))
        east = -sin_lon, cos_lon, 0.0
        north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
        up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
        return np.array([east, north, up]) @ _earth_from_icrs(minute)

    def velocity_and_air(self, utc_ns: int) -> tuple[Vector, Air]:
        """Its velocity about Earth's axis in m/s along the ICRS axes, and the air above it."""
        east, _, up = self.enu_from_icrs(utc_ns).tolist()
        speed = self._speed_m_s
        return (speed * east[0], speed * east[1], speed * east[2]), (up[0], up[1], up[2], *self.refraction)

    @cached_property
    def _speed_m_s(self) -> float:
        import erfa

        from_axis_m = erfa.gd2gc(erfa.WGS84, 0.0, math.radians(self.latitude_deg), self.height_m)[0]
        return EARTH_RATE_RAD_S * float(from_axis_m)


@lru_cache(maxsize=16)
def _earth_from_icrs(ut1_minute: int) -> Array:
    """At the start of a minute since 1970. The pole moves by 0.0001″ a minute, so UT1 serves as TT too."""
    import erfa

    day, minute = divmod(ut1_minute, 1440)
    date = 2440587.5 + day, minute / 1440
    return erfa.c2t06a(*date, *date, 0.0, 0.0)
