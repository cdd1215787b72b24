"""FITS frames, with the time and exposure that their headers give."""

import math
import warnings
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..base.errors import InputError
from ..base.jit import Array
from ..base.limits import check_frame_size
from ..sky.epoch import parse_utc


def read_fits(path: Path) -> tuple[Array, datetime | None, float | None]:
    """The first image in the file, UTC at mid-exposure, and the exposure in seconds."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(path, memmap=False) as units:
                unit = next((unit for unit in units if unit.is_image and len(unit.shape) >= 2), None)
                if unit is None:
                    raise InputError("the FITS file holds no image")
                shape = [size for size in unit.shape if size > 1]
                if len(shape) != 2 and not (len(shape) == 3 and 3 in (shape[0], shape[2])):
                    raise InputError(f"a FITS array of shape {unit.shape} is neither one frame nor three colours")
                colours_first = len(shape) == 3 and shape[0] == 3
                check_frame_size(*(shape[1:] if colours_first else shape[:2])[::-1])
                pixels = np.squeeze(unit.data)
                header = {**units[0].header, **unit.header}
    except InputError:
        raise
    except Exception as error:  # astropy lets many kinds out of a damaged file
        raise InputError(f"the FITS file is damaged or cut short ({' '.join(str(error).split())[:100]})") from None
    return np.moveaxis(pixels, 0, 2) if colours_first else pixels, *_timing(header)


def _timing(header: dict[str, Any]) -> tuple[datetime | None, float | None]:
    """What cannot be understood is left out: the frame still solves without it."""
    stated = header.get("EXPTIME", header.get("EXPOSURE"))
    exposure_s = (
        float(stated) if isinstance(stated, int | float) and 0 < stated < 1e6 and math.isfinite(stated) else None
    )
    start = str(header.get("DATE-OBS", ""))
    if "T" not in start and "TIME-OBS" in header:
        start += f"T{header['TIME-OBS']}"
    for text, to_middle_s in ((str(header.get("DATE-AVG", "")), 0.0), (start, (exposure_s or 0.0) / 2)):
        try:
            seconds = parse_utc(text) / 1e9 + to_middle_s
        except InputError:
            continue
        return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=seconds), exposure_s
    return None, exposure_s
