import numpy as np
import pytest
from support import CAMERA, attitude

from startracker_ros.base.algebra import normalised
from startracker_ros.records import Matches, Spots
from startracker_ros.reports.focus import focus_star, half_flux_diameter_px
from startracker_ros.reports.grid import sky_grid


def sky(*stars):
    """Of x, y, sigma and peak."""
    rows, columns = np.mgrid[:200, :300]
    light = sum(peak * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * sigma**2)) for x, y, sigma, peak in stars)
    return (light + np.random.default_rng(0).normal(100, 3, rows.shape)).clip(0, 4095).astype(np.uint16)


@pytest.mark.parametrize("sigma", [1.2, 2.5, 5.0])
def test_the_width_is_of_a_star_that_is_not_clipped_and_needs_no_detection(sigma):
    star, clipped = (270.3, 21.6, sigma, 2000), (80, 120, 2.0, 1e5)
    for image, places in ((sky(star, clipped), [clipped[:2], star[:2]]), (sky(star), [])):
        assert half_flux_diameter_px(focus_star(image, np.array(places))) == pytest.approx(2.355 * sigma, rel=0.06)


def test_noise_has_no_width():
    assert half_flux_diameter_px(focus_star(sky(), np.empty((0, 2)))) is None


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    "boresight", [(0.3, -0.8, 0.5), (1.0, 0.02, -0.3), (0.02, 0.03, 1.0)], ids=["any", "0h", "pole"]
)
def test_each_line_of_the_grid_lies_where_its_label_says(boresight, mirrored):
    z = normalised(np.array(boresight))
    x = normalised(np.cross(attitude(1)[0], z))
    icrs_from_seen = np.column_stack([-x if mirrored else x, np.cross(z, x), z])
    pixels = np.random.default_rng(0).uniform(0, (640, 480), (30, 2))
    stars = CAMERA.unproject(pixels) @ icrs_from_seen.T
    lines = sky_grid(Matches(CAMERA, 30, listed=Spots(pixels), directions=stars, mirrored=mirrored, lens=np.zeros(6)))
    assert all(sum(label.startswith(kind) for label, _ in lines) >= 2 for kind in ("RA", "Dec"))
    for label, line in lines:
        (kind, level), (x, y, z) = label.split(), icrs_from_seen @ CAMERA.unproject(line).T
        ra_off_deg = (np.degrees(np.arctan2(y, x)) - float(level) + 180) % 360 - 180
        off_deg = ra_off_deg * np.hypot(x, y) if kind == "RA" else np.degrees(np.arcsin(z)) - float(level)
        assert np.abs(off_deg).max() < 16 / 640  # a pixel
