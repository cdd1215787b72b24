"""Where the Sun, the Moon and the planets stand, by ERFA's series. Vectors are along the ICRS axes."""

from typing import NamedTuple

import numpy as np

from ..base.algebra import normalised
from ..base.jit import Array
from ..sky.catalogue import local_axes
from ..sky.epoch import tai_minus_utc_s

AU_M = 149_597_870_700.0
_UNIX_JD, _DAY_NS, _TT_MINUS_TAI_S = 2440587.5, 86400 * 10**9, 32.184
# ERFA's number, and the V magnitude at 1 au from the Sun and the observer, by powers of the phase angle over 100°.
PLANETS = {
    "Mercury": (1, (-0.42, 3.80, -2.73, 2.00)),
    "Venus": (2, (-4.40, 0.09, 2.39, -0.65)),
    "Mars": (4, (-1.52, 1.60, 0.0, 0.0)),
    "Jupiter": (5, (-9.40, 0.50, 0.0, 0.0)),
    "Saturn": (6, (-8.88, 4.40, 0.0, 0.0)),
    "Uranus": (7, (-7.19, 0.0, 0.0, 0.0)),
    "Neptune": (8, (-6.87, 0.0, 0.0, 0.0)),
}
_NUMBERS, _PHASE_TERMS = (np.array(column) for column in zip(*PLANETS.values(), strict=True))
_SATURN, _SATURN_POLE_DEG = list(PLANETS).index("Saturn"), (40.589, 83.537)
_RING_TERMS = (1.25, -2.60, 0.0)  # what the rings add to its magnitude: a polynomial in the sine of their tilt


class SolarSystem(NamedTuple):
    """As seen from the observer. The planets are in the order of `PLANETS`."""

    sun_m: Array
    moon_m: Array
    planets: Array  # unit vectors, with light time and the aberration of Earth's motion
    magnitudes: Array


def solar_system(utc_ns: int, position_m: Array) -> SolarSystem:
    """For an observer at `position_m` from Earth's centre."""
    import erfa

    day, into_ns = divmod(utc_ns, _DAY_NS)
    tt = _UNIX_JD + day, (into_ns / 1e9 + tai_minus_utc_s(day) + _TT_MINUS_TAI_S) / 86400
    # The bare functions return a status where the others warn, as of a date just past 2100, which does no harm.
    earth, planets, moon = erfa.ufunc.epv00(*tt)[0], erfa.ufunc.plan94(*tt, _NUMBERS)[0], erfa.ufunc.moon98(*tt)
    observer_au = earth["p"] + position_m / AU_M
    towards_au = planets["p"] - observer_au
    away_au, from_sun_au = np.linalg.norm(towards_au, axis=1), np.linalg.norm(planets["p"], axis=1)
    directions = normalised(towards_au - (planets["v"] - earth["v"]) * away_au[:, None] / erfa.DC)
    phase = np.degrees(np.arccos((directions * normalised(planets["p"])).sum(1).clip(-1, 1))) / 100
    magnitudes = 5 * np.log10(away_au * from_sun_au) + (_PHASE_TERMS * phase[:, None] ** np.arange(4)).sum(1)
    pole = local_axes(*np.radians(_SATURN_POLE_DEG))[0]
    magnitudes[_SATURN] += np.polyval(_RING_TERMS, abs(directions[_SATURN] @ pole))
    sun_au = earth["v"] * np.linalg.norm(observer_au) / erfa.DC - observer_au
    # The Moon moves with Earth, so its light time and aberration cancel to within an arcsecond.
    return SolarSystem(sun_au * AU_M, moon["p"] * AU_M - position_m, directions, magnitudes)
