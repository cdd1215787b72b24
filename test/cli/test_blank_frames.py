"""Frames with nothing to measure give reasons. Any warning fails a test, so these look for divisions by zero."""

import cv2
import numpy as np
import pytest
from support import frame

SHAPE, RNG = (120, 160), np.random.default_rng(0)
ROWS, COLUMNS = np.indices(SHAPE)
BLANKS = {
    "black": np.zeros(SHAPE, np.uint8),
    "white": np.full(SHAPE, 65535, np.uint16),
    "lens cap": RNG.poisson(0.004, SHAPE).astype(np.uint8) * 40,
    "one row of dots": (200 * ((ROWS == 60) & (COLUMNS % 9 == 0))).astype(np.uint8),
    "grid of squares": (200 * ((ROWS % 20 < 3) & (COLUMNS % 20 < 3))).astype(np.uint8),
    "half saturated": (255 * (COLUMNS > 80)).astype(np.uint8),
    "ramp": (COLUMNS * 400).astype(np.uint16),
    "all NaN": np.full(SHAPE, np.nan, np.float32),
    "huge and infinite": np.where(RNG.random(SHAPE) < 0.01, np.inf, 3e38 * RNG.random(SHAPE)).astype(np.float32),
    "clipped stars": np.ascontiguousarray(255 * (frame()[:120, :160] > 90), np.uint8),
}


@pytest.mark.parametrize("name", BLANKS)
def test_each_subcommand_gives_a_reason_and_no_warning(cli, tmp_path, name):
    (frames := tmp_path / "frames").mkdir()
    for number in range(2):
        cv2.imwrite(str(frames / f"{number}.tif"), BLANKS[name])
    quick = ("--fov", 20, "--set", "time_limit_s=0.02")
    turning = ("--rate=20,5,0", "--exposure", 0.1)
    for flags in (("--annotate", tmp_path / "named"), turning, (*turning, "--deblur", "richardson-lucy")):
        answers = cli("solve", frames, *quick, *flags, "--json").answers
        assert [each["solved"] for each in answers] == [False, False]
    assert cli("replay", frames, *quick, "--output", tmp_path / "result.csv").status == 1
    assert cli("check", frames, *quick).status == 1
    assert cli("calibrate", frames, *quick, "--output", tmp_path / "camera.yaml").status == 2
