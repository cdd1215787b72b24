import numpy as np
import pytest
from support import attitude

from startracker_ros import Camera

CAMERA = Camera.from_fov(800, 600, 31.0)
PIXELS = np.random.default_rng(1).random((60, 2)) * (799, 599)
RAYS = CAMERA.unproject(PIXELS + np.random.default_rng(2).normal(0, 0.05, PIXELS.shape))
AHEAD = RAYS[:, [2, 0, 1]] * (1, -1, -1)
ANGLES = np.c_[np.arctan2(AHEAD[:, 1], AHEAD[:, 0]), np.arcsin(AHEAD[:, 2])]
BY_ANGLES, BY_VECTORS = "x,y,azimuth,elevation", "x,y,dx,dy,dz"
BAD = {
    "compass": (BY_ANGLES, np.c_[PIXELS, np.degrees(ANGLES) * (-1, 1)], (), "left-handed"),
    "reversed beam": (BY_VECTORS, np.c_[PIXELS, -RAYS @ attitude(2).T], (), "left-handed"),
    "unnamed radians": (BY_ANGLES, np.c_[PIXELS, ANGLES], (), "too narrow"),
    "other field": (BY_VECTORS, np.c_[PIXELS, RAYS], ("--fov", 20), "31°, and --fov says 20°"),
    "coarse angles": (BY_ANGLES, np.c_[PIXELS, np.degrees(ANGLES).round()], (), "misses held-out stars"),
    "from the centre": (BY_VECTORS, np.c_[PIXELS - CAMERA.centre, RAYS], (), "from the centre"),
    "binned": (BY_VECTORS, np.c_[PIXELS / 2, RAYS], (), "binned"),
}


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(header, rows, *more):
        np.savetxt(tmp_path / "survey.csv", rows, delimiter=",", header=header, comments="")
        return cli("calibrate", tmp_path / "survey.csv", "--size", "800x600", "--output", tmp_path / "c.yaml", *more)

    return run


@pytest.mark.parametrize(("header", "rows", "more", "cause"), BAD.values(), ids=BAD)
def test_a_survey_that_cannot_be_right_leaves_the_file_alone(calibrate, tmp_path, header, rows, more, cause):
    (good,) = calibrate("x,y,azimuth [mrad],el_mrad", np.c_[PIXELS, 1e3 * ANGLES], "--fov", 30, "--json").answers
    assert good["fov_deg"] == pytest.approx(31, abs=0.02)
    before = (tmp_path / "c.yaml").read_bytes()
    result = calibrate(header, rows, *more)
    assert (result.status, result.out, (tmp_path / "c.yaml").read_bytes()) == (2, "", before)
    assert cause in result.err
