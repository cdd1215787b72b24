"""Numbers and angles as people type them."""

import math
import re

from .errors import InputError

_DEGREES_PER = {
    **dict.fromkeys(("°", "º", "˚", "deg", "degs", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
    "mrad": math.degrees(1e-3),
    **dict.fromkeys(("'", "′", "arcmin", "arcminutes"), 1 / 60),
    **dict.fromkeys(('"', "″", "arcsec", "arcseconds"), 1 / 3600),
}
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]{1,40}(?:e[-+]?\d{1,3})?)\s*([^\d\s.,:_+-]\D{0,20})", re.IGNORECASE)


def number_of(text: str) -> float:
    """NaN unless it is one. Leading zeros mean nothing, and `_` may only part thousands."""
    text = text.strip().replace(",", ".").replace("−", "-")
    if "_" in text and not re.fullmatch(r"[-+]?\d{1,3}(_\d{3})+(\.\d*)?", text):
        return math.nan
    try:
        return float(int(text, 0) if text.lower().startswith(("0x", "0b", "0o")) else text)
    except (ValueError, OverflowError):
        return math.nan


def quantity_of(text: str, unit: str) -> float:
    """A number in `unit`, which may be written after it. Where that is `deg`, other angles are converted."""
    if not math.isnan(number := number_of(text)) or not unit or not (found := _WITH_UNIT.fullmatch(text.strip())):
        return number
    factors = _DEGREES_PER if unit == "deg" else {unit: 1.0}
    if (written := found[2].lower().rstrip(".") if unit == "deg" else found[2]) not in factors:
        due = "deg, rad, mrad, arcmin or arcsec" if unit == "deg" else unit
        raise InputError(f"{text!r} is not a number in {due}: the unit {found[2]!r} is not read")
    return number_of(found[1]) * factors[written]
