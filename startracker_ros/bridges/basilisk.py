"""A Basilisk module that flies the real tracker on rendered frames. It needs the `basilisk` extra."""

from collections.abc import Callable
from typing import Any

import numpy as np
from Basilisk.architecture import messaging, sysModel
from scipy.spatial.transform import Rotation

from ..base.algebra import matrix_of
from ..optics.camera import Camera
from ..records import Solution, State
from ..sim.faults import CHEAP, IDEAL, Faults
from ..sim.flight import Flight, flight_camera
from ..sim.star_camera import Sensor
from ..sim.truth import Leg
from ..sky.epoch import epoch_at, utc_of_stamp
from ..tracker import Tracker

_START_NS = 10**9  # Basilisk's clock starts at zero, which to the tracker means no stamp
_AS_DECLARED = {"gyro_matrix_sigma": 2e-4, "time_offset_sigma_s": 0.0}  # a calibrated gyro, on the camera's clock
_CHEAP_GYRO = Faults(**{name: value for name, value in vars(CHEAP).items() if name.startswith("gyro_")})


class StarTracker(sysModel.SysModel):
    """Reads `scStateInMsg`. Writes `navAttOutMsg`, `attOutMsg` (both the body's) and `sensorOutMsg` (the camera's).

    Each step of its task, which runs at `gyro_hz`, is one gyro sample. None of the payloads can say
    "invalid", so with no attitude it writes nothing. `blinded(seconds)` says when the camera sees only glare.
    The tracker is told that its gyro is calibrated and shares the camera's clock. `cheap_gyro` flies the gyro of
    the simulator's `cheap` rig instead, and tells it nothing of its errors. `earth_orbit` says that `r_BN_N` is
    from Earth's centre, so that Earth, the Sun and the Moon get in the way. Other keywords are `Tracker`'s settings.
    """

    def __init__(
        self,
        camera: Camera | None = None,
        *,
        gyro_hz: float = 20.0,
        frame_hz: float = 2.0,
        body_from_camera: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0),
        blinded: Callable[[float], bool] = lambda seconds: False,
        cheap_gyro: bool = False,
        earth_orbit: bool = False,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.ModelTag = "startracker"
        self.scStateInMsg = messaging.SCStatesMsgReader()
        self.navAttOutMsg, self.attOutMsg, self.sensorOutMsg = (
            messaging.NavAttMsg(),
            messaging.STAttMsg(),
            messaging.STSensorMsg(),
        )
        self.solution = Solution()
        self._camera, self._blinded, self._seed = camera or flight_camera(), blinded, seed
        self._gyro_hz, self._frame_ns = gyro_hz, round(1e9 / frame_hz)
        self._faults, self._earth_orbit = _CHEAP_GYRO if cheap_gyro else IDEAL, earth_orbit
        self._body_from_camera = matrix_of(body_from_camera)
        mount = {"body_from_camera": body_from_camera, "imu_from_camera": body_from_camera}
        self._settings = {"exposure_s": Sensor.exposure_s, **mount, **({} if cheap_gyro else _AS_DECLARED), **settings}
        self.Reset(0)

    def Reset(self, time_ns: int) -> None:
        sensor = Sensor.behind(self._camera, self._settings["exposure_s"])
        self._flight = Flight(self._camera, sensor, self._seed, self._gyro_hz, self._faults)
        self._flight.imu_from_camera = self._body_from_camera
        self._leg: Leg | None = None
        self._tracker, self._next_frame_ns = Tracker(self._camera, **self._settings), time_ns + 1

    def _follow(self, time_ns: int) -> float:
        """Add this step's truth to the flight, and give its time there."""
        true = self.scStateInMsg()
        position_m = np.array(true.r_BN_N) if self._earth_orbit else None
        state = State(time_ns, Rotation.from_mrp(true.sigma_BN).as_matrix(), np.array(true.omega_BN_B), position_m)
        if not self._leg:
            self._leg, start_s = Leg(state), time_ns / 1e9
            self._flight.follow(self._leg, self._body_from_camera)
            self._flight.blinded = lambda time_s: self._blinded(start_s + time_s)
        self._leg.add(state)
        self._leg.forget_before(self._leg.end_s - self._settings["exposure_s"])
        return self._leg.end_s

    def UpdateState(self, time_ns: int) -> None:
        flight, time_s, stamp_ns = self._flight, self._follow(time_ns), _START_NS + time_ns
        self._tracker.add_gyro(stamp_ns, flight.reading(time_s).rate_rad_s.tolist(), flight.gyro.declared_variance)
        if time_ns >= self._next_frame_ns:
            self._next_frame_ns += self._frame_ns
            utc_ns = utc_of_stamp(stamp_ns, self._settings.get("epoch", ""))
            self._tracker.track(flight.frame(time_s, epoch_at(utc_ns), utc_ns), stamp_ns)
        self.solution = self._tracker.latest()
        if self.solution.quaternion_xyzw and self.solution.rate_rad_s is not None:
            self._write(Rotation.from_quat(self.solution.quaternion_xyzw), self.solution.rate_rad_s.tolist(), time_ns)

    def _write(self, icrs_from_body: Rotation, rate: list[float], time_ns: int) -> None:
        navigation, body, camera = (
            messaging.NavAttMsgPayload(),
            messaging.STAttMsgPayload(),
            messaging.STSensorMsgPayload(),
        )
        navigation.timeTag, body.timeTag, camera.timeTag = time_ns / 1e9, time_ns, time_ns
        navigation.sigma_BN = body.MRP_BdyInrtl = icrs_from_body.as_mrp().tolist()
        navigation.omega_BN_B = rate
        camera.qInrtl2Case = np.roll(
            (icrs_from_body * Rotation.from_matrix(self._body_from_camera)).as_quat(), 1
        ).tolist()
        for message, payload in ((self.navAttOutMsg, navigation), (self.attOutMsg, body), (self.sensorOutMsg, camera)):
            message.write(payload, time_ns, self.moduleID)
