"""What standing on the ground adds to a finished solution, and the signs that a camera stands there."""

import math
from typing import NamedTuple

import numpy as np

from ..base.algebra import ARCSEC, matrix_of, quaternion_of, turn_between
from ..base.jit import Array
from ..records import Solution
from ..settings import Settings
from ..sky.air import lift
from ..sky.epoch import is_date, utc_of_stamp
from ..sky.site import EARTH_RATE_RAD_S, Site, parse_site

_ZERO_C_K = 273.15
_COLOUR_SHARE = 0.005  # of the refraction: the stars' colours and the sensor's band move the wavelength by 0.1 µm
_UNKNOWN_HEIGHT_SHARE = 0.06  # of the pressure: that of 500 m
_LAYERS_SHARE, _LAYERS_RAD = 0.1, math.radians(2)  # layers of air change it by so much at the horizon, and up to here
_LOWEST_RAD = math.radians(-3)  # the dip of the horizon from 9 km: no star is seen below it
_POLAR_MOTION = (0.3 * ARCSEC) ** 2 * np.eye(3)

_UNDATED = "refraction stays in, and there is no azimuth or altitude: `site` needs a time, from --time or `epoch`"
_UNDERGROUND = "the camera seems to point below the horizon: check `site` (north and east are positive) and the clock"
_TURNING = (
    "the sky turns at Earth's rate: if the camera stands on the ground, give --site=LAT,LON, "
    "or refraction (1′ at 45° of altitude) stays in the attitude and out of its covariance"
)


class Ground:
    """Every solution passes through `finish` once, on its way out."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._site = settings, settings.ground_site()
        self._weather_share = _weather_share(settings, self._site) if self._site else 0.0
        self._watch = EarthRateWatch()
        self._to_utc_ns = utc_of_stamp(0, settings.epoch)  # from simulation time
        self._trouble = ""

    def set_clock(self, stamp_ns: int, utc_ns: int | None) -> None:
        """For a stream whose frames bring dates that their stamps cannot hold."""
        if utc_ns is not None:
            self._to_utc_ns = utc_ns - stamp_ns

    def finish(self, solution: Solution, utc_ns: int | None = None) -> None:
        """Widen its covariance and place it on the horizon. Only a solution with no stamp needs `utc_ns`.

        The refraction's error is the same in every frame, so no filter may see this covariance.
        """
        if solution.quaternion_xyzw is None:
            return
        if self._site is None:
            if solution.stamp_ns and solution.solved:
                self._watch.see(solution)
            return
        if solution.stamp_ns is not None:
            utc_ns = self._utc_of(solution.stamp_ns)
        if utc_ns is None:
            self._trouble = _UNDATED
        else:
            self._place(solution, self._site, utc_ns)

    def advice(self) -> dict[str, str]:
        text = _TURNING if self._watch.on_earth else self._trouble
        return {"site": text} if text else {}

    def _utc_of(self, stamp_ns: int) -> int | None:
        if is_date(stamp_ns):
            return stamp_ns
        return None if self._to_utc_ns is None else stamp_ns + self._to_utc_ns

    def _place(self, solution: Solution, site: Site, utc_ns: int) -> None:
        assert solution.quaternion_xyzw and solution.covariance is not None
        assert solution.ra_deg is not None and solution.dec_deg is not None
        enu_from_icrs = site.enu_from_icrs(utc_ns)
        icrs_from_body = matrix_of(solution.quaternion_xyzw)  # the camera's, where no body is set
        enu_from_body = enu_from_icrs @ icrs_from_body

        ra, dec = math.radians(solution.ra_deg), math.radians(solution.dec_deg)
        centre = math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)
        east, north, up = (enu_from_icrs @ centre).tolist()
        azimuth, altitude = math.atan2(east, north), math.atan2(up, math.hypot(east, north))
        solution.azimuth_deg, solution.altitude_deg = math.degrees(azimuth) % 360.0, math.degrees(altitude)
        self._trouble = _UNDERGROUND if altitude < _LOWEST_RAD else ""

        level_axis = np.array([math.cos(azimuth), -math.sin(azimuth), 0.0]) @ enu_from_body
        tilt = self._refraction_sigma_rad(site, altitude) * level_axis
        solution.covariance = solution.covariance + tilt[:, None] * tilt

        spin = EARTH_RATE_RAD_S * self._settings.ut1_sigma_s * icrs_from_body[2]
        solution.enu_quaternion_xyzw = quaternion_of(enu_from_body)
        solution.enu_covariance = solution.covariance + spin[:, None] * spin + _POLAR_MOTION

    def _refraction_sigma_rad(self, site: Site, altitude_rad: float) -> float:
        if altitude_rad < _LOWEST_RAD:  # the site or the time is wrong, and so is all that was removed
            return lift(0.0, *site.refraction)
        layers_share = _LAYERS_SHARE / (1 + (max(altitude_rad, 0.0) / _LAYERS_RAD) ** 2)
        refraction_rad = lift(math.sin(altitude_rad), *site.refraction) * math.cos(altitude_rad)
        return refraction_rad * math.hypot(self._weather_share, layers_share)


def _weather_share(settings: Settings, site: Site) -> float:
    """The 1σ of the refraction, as a share of it. It goes with pressure over temperature."""
    pressure_is_known = settings.pressure_hpa or len(parse_site(settings.site)) == 3
    return math.hypot(
        settings.pressure_sigma_hpa / site.pressure_hpa,
        settings.temperature_sigma_c / (site.temperature_c + _ZERO_C_K),
        0.0 if pressure_is_known else _UNKNOWN_HEIGHT_SHARE,
        _COLOUR_SHARE,
    )


class _Look(NamedTuple):
    stamp_ns: int
    icrs_from_body: Array
    covariance: Array


class EarthRateWatch:
    """Notices a camera that is fixed to Earth: its attitude turns eastwards about the pole, once a sidereal day."""

    _PERIOD_NS = 10**9  # between looks, so that most frames cost nothing
    _TOLERANCE = 0.15  # share of Earth's turn: refraction slows the sky by less, down to the horizon
    _NOISE_SIGMAS = 4.0
    _SHORTEST_S = 15.0  # so that a rate which only passes through Earth's does not count
    _LONGEST_S = 3600.0  # after which a frame is too old to compare with

    def __init__(self) -> None:
        self.on_earth = False  # once seen, it holds however the camera moves
        self._first: _Look | None = None  # since the camera last moved
        self._latest_ns = 0

    def see(self, solution: Solution) -> None:
        assert solution.stamp_ns and solution.quaternion_xyzw and solution.covariance is not None
        if self.on_earth or 0 <= solution.stamp_ns - self._latest_ns < self._PERIOD_NS:
            return
        self._latest_ns = solution.stamp_ns
        look = _Look(solution.stamp_ns, matrix_of(solution.quaternion_xyzw), solution.covariance)
        first = self._first = self._first or look
        elapsed_s = (look.stamp_ns - first.stamp_ns) / 1e9
        earth_turn = EARTH_RATE_RAD_S * elapsed_s * first.icrs_from_body[2]  # the ICRS pole is within 1° of Earth's
        miss = np.subtract(turn_between(first.icrs_from_body, look.icrs_from_body), earth_turn)
        weight = np.linalg.inv(first.covariance + look.covariance)  # roll is far noisier than the other axes
        miss_sigmas = math.sqrt(miss @ weight @ miss)
        allowed_sigmas = self._TOLERANCE * math.sqrt(earth_turn @ weight @ earth_turn)
        if not 0 <= elapsed_s < self._LONGEST_S or miss_sigmas > allowed_sigmas + self._NOISE_SIGMAS:
            self._first = look
        elif elapsed_s >= self._SHORTEST_S and allowed_sigmas > self._NOISE_SIGMAS:
            self.on_earth = True
