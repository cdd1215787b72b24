import os
import subprocess
import time

import cv2
import numpy as np
import pytest
from astropy.io import fits
from support import BIN, attitude, frame, lists, off_arcsec, write_lists

from startracker_ros.jobs.parallel import in_order
from startracker_ros.motion.paths import steady_turns

KEYS = (
    "input frame solved reason ra_deg dec_deg roll_deg fov_deg mirrored quaternion_xyzw covariance "
    "stars_detected stars_matched rms_arcsec false_match_probability method time_ms azimuth_deg altitude_deg frame_id"
    " time_utc time_source"
)


@pytest.fixture
def folder(tmp_path):
    for seed in range(2):
        cv2.imwrite(str(tmp_path / f"{seed}.png"), frame(seed))
    (tmp_path / "notes.txt").write_text("not a frame")
    (tmp_path / "._0.png").write_text("a file manager's litter")
    return tmp_path


def test_a_folder_gives_one_object_for_each_frame(cli, folder):
    result = cli("solve", folder, "--json")
    assert result.status == 0
    assert [list(answer) for answer in result.answers] == [KEYS.split()] * 2
    assert all(off_arcsec(answer["quaternion_xyzw"], attitude(seed)) < 10 for seed, answer in enumerate(result.answers))


def test_an_unsolved_frame_says_why_and_what_to_try(cli, folder):
    result = cli("solve", folder / "0.png", "--fov", 40, "--method", "quad", "--set", "time_limit_s=0.1", "--json")
    assert (result.status, list(result.answers[0]), result.answers[0]["quaternion_xyzw"]) == (1, KEYS.split(), None)
    assert "field of view" in result.answers[0]["reason"]


def test_bad_files_are_named_and_the_rest_still_solved(cli, folder):
    (folder / "cut.png").write_bytes((folder / "0.png").read_bytes()[:500])
    result = cli("solve", folder / "cut.png", folder / "absent.tif", folder / "1.png", "--fov", 16, "--json")
    assert (result.status, [answer["solved"] for answer in result.answers]) == (2, [False, False, True])
    assert [line.split(": ")[1] for line in result.err.splitlines()] == [
        str(folder / "cut.png"),
        str(folder / "absent.tif"),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--fov", "wide"], "--fov"),
        (["--time", "noon"], "not a time"),
        (["--rate=1,2,3"], "exposure"),
        (["--camera", "absent.yaml"], "absent.yaml"),
        (["--set", "metod=lsh"], "'method'"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(folder, arguments, cause):
    result = subprocess.run(
        [BIN / "startracker", "solve", folder / "0.png", *arguments], capture_output=True, text=True
    )
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr


def test_the_table_and_the_pictures_show_the_answer(cli, folder):
    result, (answer,) = (
        cli("solve", folder / "0.png", "--annotate", folder / "out"),
        cli("solve", folder / "0.png", "--json").answers,
    )
    assert f"{answer['ra_deg']:.4f}" in result.out
    picture = cv2.imread(str(folder / "out/0-annotated.png")).astype(int)
    assert np.count_nonzero(picture[..., 1] - picture[..., 0] > 80) > 2000  # green rings and names


def test_star_lists_need_a_size_and_take_a_time(cli, tmp_path):
    path = write_lists(tmp_path / "stars.csv", lists(3))
    assert "--size" in cli("solve", path).err
    timeless, dated = (
        cli("solve", path, "--size", "2048x2048", "--json", *extra).answers for extra in ([], ["--time", "2026-07-02"])
    )
    assert [answer["frame"] for answer in dated] == [0, 1, 2]
    assert (
        1 < 3600 * max(abs(a["dec_deg"] - b["dec_deg"]) for a, b in zip(timeless, dated, strict=True)) < 21
    )  # aberration


def test_a_list_over_the_limit_is_refused(cli, tmp_path):
    (tmp_path / "long.csv").write_text("x,y\n" + "1,2\n" * 100_001)
    assert (
        "long.csv: the list is over the limit of 100,000 stars"
        in cli("solve", tmp_path / "long.csv", "--size", "64x64").err
    )


def test_a_rate_is_in_degrees_about_the_cameras_axes(cli, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), frame(turns=steady_turns(np.radians([-60, 40, 0]), 0.01)))
    (answer,) = cli("solve", tmp_path / "a.png", "--fov", 16, "--rate=-60,40,0", "--exposure", 0.01, "--json").answers
    assert off_arcsec(answer["quaternion_xyzw"], attitude(0)) < 30


def test_a_large_batch_uses_several_processes_and_keeps_its_order():
    results = list(in_order(lambda index: time.sleep(0.01) or (index, os.getpid()), range(150), 2))
    assert [index for index, _ in results] == list(range(150))
    assert len({pid for _, pid in results}) == 3


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from startracker_ros.cli.main import parser; parser(); "
        "print({'numpy', 'numba', 'cv2'} & set(sys.modules))"
    )
    assert subprocess.check_output([BIN / "python", "-c", code], text=True) == "set()\n"


def test_check_measures_a_camera_and_says_what_to_change(cli, tmp_path):
    for name, sensor in {"good": {}, "soft": {"blur_px": 2.5, "hot_pixels": 400, "zero_magnitude_per_s": 5e7}}.items():
        cv2.imwrite(str(tmp_path / f"{name}.png"), frame(**sensor))
    (good,), (soft,) = (cli("check", tmp_path / f"{name}.png", "--json").answers for name in ("good", "soft"))
    assert (good["advice"], good["sky_share"]) == ([], 1)
    assert good["fwhm_px"] == pytest.approx(2.0, abs=0.3)
    assert good["noise"] == pytest.approx(3.65, rel=0.2)
    assert 7 < good["limiting_magnitude"] < 8.3
    assert soft["hot_pixels"] == pytest.approx(400, rel=0.15)
    assert ["refocus" in soft["advice"][0], "dark frame" in soft["advice"][-1]] == [True, True]


def test_a_stated_exposure_overrules_that_of_a_files_header(cli, tmp_path):
    rate_deg_s = (9.0, -14.0, 3.0)
    image = frame(2, turns=steady_turns(np.radians(rate_deg_s), 0.03), exposure_s=0.03)
    fits.writeto(tmp_path / "a.fits", image, fits.Header({"EXPTIME": 0.3}))
    arguments = "solve", tmp_path / "a.fits", "--fov", 16, "--rate=9,-14,3"
    assert "exposure is wrong" in cli(*arguments).err
    assert "exposure is wrong" not in cli(*arguments, "--exposure", 0.03).err
