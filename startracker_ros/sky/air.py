"""Refraction: how the air above a site lifts each star."""

from ..base.algebra import Vector, dot, plus, unit
from ..base.jit import helper, kernel

# The zenith's x, y, z in ICRS, the refractivity n - 1, and the curvature: about the air's scale height over Earth's
# radius. A plain tuple, since kernels take that fastest.
Air = tuple[float, float, float, float, float]
VACUUM: Air = (0.0, 0.0, 0.0, 0.0, 0.0)

_HUMIDITY, _WAVELENGTH_UM = 0.5, 0.55
_TAIL = 0.067  # ends the continued fraction so that a star on the geometric horizon is lifted by the usual 29′


def refraction_terms(pressure_hpa: float, temperature_c: float) -> tuple[float, float]:
    """The refractivity and curvature with which `lift` matches ERFA's A tan z + B tan³ z to its last term."""
    import erfa

    a, b = map(float, erfa.refco(pressure_hpa, temperature_c, _HUMIDITY, _WAVELENGTH_UM))
    return a - b, (a**2 - b) / (a - b)


@kernel
def lift(sin_altitude: float, refractivity: float, curvature: float) -> float:
    """The refraction in radians, over the cosine of the airless altitude. Below the horizon it is the horizon's.

    This is the continued fraction of an exponential atmosphere, which stays finite where a series in tan z does not.
    """
    height = max(sin_altitude, 0.0)
    return refractivity / (height + curvature / (height + 2.0 * curvature / (height + _TAIL)))


@helper
def refracted(direction: Vector, air: Air) -> Vector:
    x, y, z, refractivity, curvature = air
    if refractivity == 0.0:
        return direction
    sin_altitude = dot(direction, (x, y, z))
    upwards = plus((x, y, z), -sin_altitude, direction)
    return unit(plus(direction, lift(sin_altitude, refractivity, curvature), upwards))
