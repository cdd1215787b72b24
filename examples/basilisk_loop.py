"""Basilisk's controller stops a 20°/s tumble and points a spacecraft, steering only by this tracker."""

import argparse
from pathlib import Path

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.fswAlgorithms import attTrackingError, inertial3D, mrpFeedback
from Basilisk.simulation import extForceTorque, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from startracker_ros.bridges.basilisk import StarTracker

INERTIA = np.diag([0.9, 0.8, 0.6])
TARGET = Rotation.from_euler("ZYZ", [84, 92, 30], degrees=True)
START = TARGET * Rotation.from_rotvec([70, -80, 50], degrees=True)
BLACKOUT_S = (10.0, 20.0)
GYRO_HZ = 20.0


class Conjugate(sysModel.SysModel):
    """The classic mistake, to show that the loop depends on the convention."""

    def __init__(self, source):
        super().__init__()
        self.source, self.navAttOutMsg = source, messaging.NavAttMsg()

    def UpdateState(self, time_ns):
        right, payload = self.source.read(), messaging.NavAttMsgPayload()
        payload.sigma_BN, payload.omega_BN_B = [-part for part in right.sigma_BN], right.omega_BN_B
        self.navAttOutMsg.write(payload, time_ns, self.moduleID)


def fly(duration_s=120.0, conjugate=False, cheap_gyro=False):
    """Times, pointing errors and the tracker's own errors in arcseconds, and rates in °/s."""
    body = spacecraft.Spacecraft()
    body.hub.mHub, body.hub.IHubPntBc_B = 20.0, INERTIA.tolist()
    body.hub.sigma_BNInit = START.as_mrp()[:, None].tolist()
    body.hub.omega_BN_BInit = (np.radians(20) * np.array([[2], [-1], [2]]) / 3).tolist()
    thrusters = extForceTorque.ExtForceTorque()
    body.addDynamicEffector(thrusters)

    tracker = StarTracker(
        gyro_hz=GYRO_HZ,
        body_from_camera=(0.5, -0.5, 0.5, 0.5),
        blinded=lambda t: BLACKOUT_S[0] <= t < BLACKOUT_S[1],
        cheap_gyro=cheap_gyro,
    )
    tracker.scStateInMsg.subscribeTo(body.scStateOutMsg)
    tracker.navAttOutMsg.write(messaging.NavAttMsgPayload())  # for the controller's one step before the first frame
    mistake = Conjugate(tracker.navAttOutMsg)

    goal, error, control = inertial3D.inertial3D(), attTrackingError.attTrackingError(), mrpFeedback.mrpFeedback()
    goal.sigma_R0N = TARGET.as_mrp().tolist()
    error.attNavInMsg.subscribeTo((mistake if conjugate else tracker).navAttOutMsg)
    error.attRefInMsg.subscribeTo(goal.attRefOutMsg)
    vehicle = messaging.VehicleConfigMsgPayload()
    vehicle.ISCPntB_B = INERTIA.ravel().tolist()
    vehicle_message = messaging.VehicleConfigMsg().write(vehicle)
    control.K, control.P, control.Ki = 0.6, 0.4, -1.0
    control.guidInMsg.subscribeTo(error.attGuidOutMsg)
    control.vehConfigInMsg.subscribeTo(vehicle_message)
    thrusters.cmdTorqueInMsg.subscribeTo(control.cmdTorqueOutMsg)

    truth, estimate = body.scStateOutMsg.recorder(), tracker.navAttOutMsg.recorder()
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", macros.sec2nano(1 / GYRO_HZ)))
    for model in (thrusters, body, tracker, mistake, goal, error, control, truth, estimate):
        simulation.AddModelToTask("task", model)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(duration_s))
    simulation.ExecuteSimulation()

    attitude = Rotation.from_mrp(truth.sigma_BN)
    pointing, knowledge = (
        3600 * np.degrees((other.inv() * attitude).magnitude())
        for other in (TARGET, Rotation.from_mrp(estimate.sigma_BN))
    )
    knowledge[estimate.timeTag == 0] = np.nan
    return truth.times() / 1e9, pointing, knowledge, np.degrees(np.linalg.norm(truth.omega_BN_B, axis=1))


def settled_arcsec(time_s, pointing):
    """The rms pointing error over the last 50 s."""
    return float(np.sqrt(np.mean(pointing[time_s > time_s[-1] - 50] ** 2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("basilisk.png"))
    parser.add_argument("--conjugate", action="store_true", help="feed the controller the inverse attitude")
    parser.add_argument(
        "--cheap-gyro", action="store_true", help="fly a MEMS gyro whose errors the tracker is not told"
    )
    options = parser.parse_args()
    time_s, pointing, knowledge, rate = fly(conjugate=options.conjugate, cheap_gyro=options.cheap_gyro)

    figure = Figure((8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.semilogy(time_s, pointing, label="off target")
    top.semilogy(time_s, knowledge, linewidth=0.6, label="tracker's error")
    top.axvspan(*BLACKOUT_S, color="0.85", label="blackout")
    top.set_ylabel("arcseconds")
    top.legend()
    bottom.plot(time_s, rate)
    bottom.set(xlabel="seconds", ylabel="rate (°/s)")
    figure.savefig(options.plot, dpi=90)
    print(f"{settled_arcsec(time_s, pointing):.1f} arcsec rms off target over the last 50 s; plot in {options.plot}")


if __name__ == "__main__":
    main()
