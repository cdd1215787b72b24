"""The rotation and the clock offset between camera and gyro, from turns that both have seen."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation, Slerp

from ..base.algebra import turn
from ..base.errors import InputError
from ..base.jit import Array, kernel
from .sightings import q_method

WIDEST_OFFSET_S = 1.5
_LONGEST_STEP_S = 2.0
_USEFUL_MOUNT_RAD, _USEFUL_OFFSET_S = np.radians(0.3), 0.01
_TOO_LITTLE = (
    "there was too little motion to tell the gyro's mounting and clock: turn about two axes, at changing rates"
)


class Mounting(NamedTuple):
    imu_from_camera: Array  # quaternion
    sigma_rad: float  # about the worst axis
    time_offset_s: float  # to add to image stamps
    time_offset_sigma_s: float


@kernel
def _integrate(steps: Array) -> Array:
    attitudes = np.zeros((len(steps) + 1, 3, 3))
    for i in range(3):
        attitudes[0, i, i] = 1.0
    for n in range(len(steps)):
        for k in range(9):
            attitudes[n + 1, k // 3, k % 3] = attitudes[n, k // 3, k % 3]
        turn(attitudes[n + 1], (steps[n, 0], steps[n, 1], steps[n, 2]))
    return attitudes


def fit_mounting(frame_s: Array, quaternions: Array, gyro_s: Array, rates: Array) -> Mounting:
    """From solved frames and gyro samples, each in order of time. Raises InputError when they cannot tell."""
    usable = (np.diff(frame_s) > 0) & (np.diff(frame_s) < _LONGEST_STEP_S)
    usable &= (frame_s[:-1] > gyro_s[0] + WIDEST_OFFSET_S + 0.1) & (frame_s[1:] < gyro_s[-1] - WIDEST_OFFSET_S - 0.1)
    if usable.sum() < 10:
        raise InputError(
            "fewer than ten pairs of solved frames lie within the gyro's samples; are the clocks over a second apart?"
        )
    start, end, attitudes = frame_s[:-1][usable], frame_s[1:][usable], Rotation.from_quat(quaternions)
    seen, span = (attitudes[:-1].inv() * attitudes[1:])[usable].as_rotvec(), (end - start)[:, None]
    angles = cumulative_trapezoid(rates, gyro_s, axis=0, initial=0)

    def roughly(offset_s: float) -> tuple[float, float, Array, Array]:
        """Misfit, offset, mounting and bias, taking the integral of the rate for the turn."""
        felt = (
            np.column_stack(
                [np.interp(end + offset_s, gyro_s, a) - np.interp(start + offset_s, gyro_s, a) for a in angles.T]
            )
            / span
        )
        mount = q_method(felt - felt.mean(0), seen / span - (seen / span).mean(0))
        bias = np.median(felt - seen / span @ mount.T, axis=0)
        return float(np.abs(felt - seen / span @ mount.T - bias).mean()), offset_s, mount, bias

    _, offset_s, mount, bias = min(
        map(roughly, np.arange(-WIDEST_OFFSET_S, WIDEST_OFFSET_S, 0.01)), key=lambda each: each[0]
    )

    def residuals(x: Array, noise: Array) -> Array:
        steps = (0.5 * (rates[1:] + rates[:-1]) - x[4:]) * np.diff(gyro_s)[:, None]
        at = Slerp(gyro_s, Rotation.from_matrix(_integrate(steps)))
        first, last = (at(np.clip(times + x[3], gyro_s[0], gyro_s[-1])) for times in (start, end))
        return (
            ((first.inv() * last).as_rotvec() @ mount @ Rotation.from_rotvec(x[:3]).as_matrix() - seen) / noise
        ).ravel()

    x, noise = np.r_[0, 0, 0, offset_s, bias], np.ones(3)
    for _ in range(3):
        noise = 1.48 * np.median(np.abs(residuals(x, np.ones(3)).reshape(-1, 3)), axis=0) + 1e-9
        fit = least_squares(residuals, x, args=(noise,), loss="soft_l1", f_scale=3.0, x_scale="jac", max_nfev=20)
        x = fit.x

    # Noise alone looks like motion to the Jacobian, so the turning that counts is what exceeds it.
    varying = (seen / span - (seen / span).mean(0)) * span
    if np.linalg.svd(varying, compute_uv=False)[1] < 5 * noise.max() * np.sqrt(len(seen)):
        raise InputError(_TOO_LITTLE)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True, rcond=1e-14)
    sigma_rad, sigma_s = float(np.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])), float(np.sqrt(covariance[3, 3]))
    if sigma_rad > _USEFUL_MOUNT_RAD or sigma_s > _USEFUL_OFFSET_S:
        raise InputError(_TOO_LITTLE)
    return Mounting(
        (Rotation.from_matrix(mount) * Rotation.from_rotvec(x[:3])).as_quat(), sigma_rad, float(x[3]), sigma_s
    )
