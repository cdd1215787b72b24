from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.records import GyroUse, RigEstimate, Solution
from startracker_ros.reports.flight import FlightReport
from startracker_ros.reports.learning import PANELS
from startracker_ros.reports.rig import details, mounting_sigma_rad, scale_errors, summary, values

MOUNTING = Rotation.from_rotvec([0.4, -1.1, 2.0]).as_matrix()
RIG = RigEstimate(
    gyro_use=GyroUse.IN_USE,
    gyro_matrix=np.linalg.inv(np.diag([1.019, 0.978, 1.008]) @ MOUNTING),
    gyro_matrix_covariance=1e-8 * np.eye(9),
    gyro_noise=9e-5,
    gyro_jitter_s=0.0,
    frame_jitter_s=0.002,
    vibration_rad=0.0,
    clock_found=True,
    time_offset_s=-0.1203,
    time_offset_sigma_s=2e-4,
    readout_s=0.025,
    readout_sigma_s=1e-4,
)


def test_the_summary_says_what_was_learned():
    assert summary(RIG) == "clock -120.3 ± 0.2 ms, read-out 25.0 ± 0.1 ms, scale +1.9% -2.2% +0.8%"
    assert "frame jitter  2.0 ms" in details(RIG).splitlines()


def test_what_motion_has_not_revealed_is_unknown():
    only_about_x = np.kron(np.eye(3), np.diag([1e-8, 1e-3, 1e-3]))
    rig = replace(RIG, clock_found=False, readout_sigma_s=0.02, gyro_matrix_covariance=only_about_x)
    assert summary(rig) == "clock unknown, read-out unknown, scale +1.9% unknown unknown"
    assert values(rig)["mounting"] == "unknown"
    assert summary(replace(RIG, gyro_use=GyroUse.ABSENT)) == "gyro absent, read-out 25.0 ± 0.1 ms"


def test_the_sigmas_match_the_scatter_of_drawn_matrices():
    rng = np.random.default_rng(0)
    root = 1e-4 * rng.standard_normal((9, 9)) * rng.uniform(0.1, 3, (9, 1))
    rig = replace(RIG, gyro_matrix_covariance=root @ root.T)
    errors = (rng.standard_normal((2000, 9)) @ root.T).reshape(-1, 3, 3)
    drawn = [replace(rig, gyro_matrix=rig.gyro_matrix + error) for error in errors]
    turns = Rotation.from_matrix([MOUNTING.T @ each.imu_from_camera for each in drawn]).as_rotvec()
    assert turns.std(0) == pytest.approx(mounting_sigma_rad(rig), rel=0.06)
    assert np.std([scale_errors(each)[0] for each in drawn], 0) == pytest.approx(scale_errors(rig)[1], rel=0.06)


@pytest.mark.parametrize("rig", [RIG, None])
def test_the_report_has_a_panel_for_each_thing_learned(tmp_path, rig):
    report = FlightReport(tmp_path / "report.svg", "flight")
    report.add(Solution(stamp_ns=10**9))
    report.add(Solution(stamp_ns=2 * 10**9, rig=rig, gyro_bias_rad_s=np.ones(3), gyro_bias_covariance=np.eye(3)))
    report.save()
    drawn = (tmp_path / "report.svg").read_text()
    assert [label for label in PANELS if label in drawn] == list(PANELS if rig else PANELS[:1])
