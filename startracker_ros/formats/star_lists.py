"""Star lists and gimbal surveys."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.algebra import normalised
from ..base.errors import InputError
from ..base.jit import Array
from ..sky.catalogue import local_axes
from .table import Table, read_table
from .text import naming

_SPELLINGS = {
    "x": ("x", "x_px", "xwin_image", "x_image", "xcentroid", "x_centroid", "x_fit", "xcenter", "x_peak", "u"),
    "y": ("y", "y_px", "ywin_image", "y_image", "ycentroid", "y_centroid", "y_fit", "ycenter", "y_peak", "v"),
    "flux": (
        "flux",
        "flux_auto",
        "flux_best",
        "flux_aper",
        "flux_iso",
        "flux_fit",
        "segment_flux",
        "aperture_sum",
        "brightness",
    ),
    "magnitude": ("mag", "magnitude", "mag_auto", "mag_best", "mag_aper", "mag_iso"),
    "frame": ("frame", "frame_id"),
    "dx": ("dx", "dir_x", "rx"),
    "dy": ("dy", "dir_y", "ry"),
    "dz": ("dz", "dir_z", "rz"),
    "azimuth": ("azimuth_deg", "azimuth", "az_deg", "az"),
    "elevation": ("elevation_deg", "elevation", "el_deg", "el"),
}


class StarList(NamedTuple):
    frame: int | str | None
    pixels: Array
    flux: Array | None


def _pixels(table: Table) -> Array:
    """Source Extractor counts pixels from 1."""
    return np.column_stack([table.numbers(axis) - table.headings[axis].endswith("_image") for axis in "xy"])


def read_star_lists(path: Path) -> list[StarList]:
    """Each frame's list, in the file's order; or by number, where the frames' rows are mixed."""
    with naming(path):
        table = read_table(path, _SPELLINGS, "xy")
        pixels, flux = _pixels(table), None
        if "flux" in table.columns:
            flux = table.numbers("flux", blank_allowed=True)
        elif "magnitude" in table.columns:
            flux = 10 ** (-0.4 * table.numbers("magnitude", blank_allowed=True).clip(-99, 99))
        if flux is not None:
            flux = np.nan_to_num(flux)  # a spot with no brightness goes last
        if "frame" not in table.columns or not table.lines:
            return [StarList(None, pixels, flux)]

        labels: Sequence[int | str] = table.columns["frame"]
        if "" in labels:
            raise InputError(f"line {table.lines[table.columns['frame'].index('')]} has no frame")
        wholes = [label.removesuffix(".0").removesuffix(",0") for label in table.columns["frame"]]
        if all(label.removeprefix("-").isdecimal() and len(label) < 30 for label in wholes):
            labels = [int(label) for label in wholes]
    rows: dict[int | str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    mixed = any(each[-1] - each[0] >= len(each) for each in rows.values())
    order = sorted(rows) if mixed else list(rows)
    return [StarList(label, pixels[rows[label]], None if flux is None else flux[rows[label]]) for label in order]


def read_survey(path: Path) -> tuple[Array, Array] | None:
    """Pixels, and the beam's unit vectors in the mount's frame. None when the table gives no directions."""
    with naming(path):
        table = read_table(path, _SPELLINGS, "xy")
        if {"dx", "dy", "dz"} <= table.columns.keys():
            vectors = np.column_stack([table.numbers(name) for name in ("dx", "dy", "dz")])
            for row in np.flatnonzero(~vectors.any(1))[:1]:
                raise InputError(f"line {table.lines[row]}: the direction is zero")
            return _pixels(table), normalised(vectors)
        if {"azimuth", "elevation"} <= table.columns.keys():
            return _pixels(table), local_axes(*np.radians([table.numbers("azimuth"), table.numbers("elevation")]))[0]
    return None
