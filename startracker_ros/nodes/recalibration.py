"""On-orbit recalibration: gather matches, and on request refit, validate and adopt the camera model."""

import threading
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..base.storage import write_atomically
from ..calibrate.sightings import sighting_of
from ..estimate.fit import Fix
from ..formats.camera_file import CameraFile, format_camera_file, read_camera_file
from ..optics.camera import Focal
from ..records import Matches
from .shell import LATCHED, Shell

_MOST_FRAMES = 150
_APART = 3 - 1e-4  # the trace of a turn of 0.6°: a frame nearer than that to the last one adds nothing
_RECENT = 20


class Recalibration:
    def __init__(self, node: Shell) -> None:
        self._node, self._outlet = node, node.outlet(String, "startracker/calibration", LATCHED)
        self._busy = threading.Lock()

    def start(self) -> None:
        self._gathered: deque[tuple[Matches, Fix]] = deque(maxlen=_MOST_FRAMES)
        self._bent: deque[bool] = deque(maxlen=_RECENT)
        service = self._node.create_service(
            Trigger, "startracker/recalibrate", self._on_request, callback_group=ReentrantCallbackGroup()
        )
        self._node.undo.callback(self._node.destroy_service, service)

    def watch(self, matches: Matches, fix: Fix) -> None:
        if self._gathered and self._gathered[-1][0].camera != matches.camera:
            self._gathered.clear()
            self._bent.clear()
        if fix.stars >= 8:
            # The fit frees a calibrated camera's lens terms only when the residuals demand it.
            self._bent.append(matches.camera.focal == Focal.CALIBRATED and bool(fix.lens_sigma.any()))
            if not self._gathered or (self._gathered[-1][1].icrs_from_camera * fix.icrs_from_camera).sum() < _APART:
                self._gathered.append((matches, fix))

    def advice(self) -> dict[str, str]:
        self._node.health.values["frames gathered for calibration"] = len(self._gathered)
        if sum(self._bent) < 0.7 * _RECENT:
            return {}
        return {"drift": "the residuals say that the calibration has drifted: call startracker/recalibrate"}

    async def _on_request(self, _: Any, response: Any) -> Any:
        """The fit runs in a thread while the executor goes on with frames."""
        if not self._busy.acquire(blocking=False):
            response.message = "a recalibration is under way"
            return response
        done, gathered = Future(executor=self._node.executor), list(self._gathered)

        def work() -> None:
            try:
                done.set_result(self._refit(gathered))
            except Exception as error:  # the caller is owed an answer, whatever went wrong
                done.set_result((False, str(error)))
            finally:
                self._busy.release()

        threading.Thread(target=work, daemon=True).start()
        response.success, response.message = await done
        return response

    def _refit(self, gathered: list[tuple[Matches, Fix]]) -> tuple[bool, str]:
        from ..calibrate.selection import calibrate

        if not gathered:
            return False, "no frames with enough stars have been gathered"
        calibration = calibrate(
            [sighting_of(*each) for each in gathered], gathered[-1][0].camera, "auto", keep_axis=True
        )
        figures = f"held-out E_pair {calibration.before.pair_arcsec:.2f} to {calibration.after.pair_arcsec:.2f} arcsec"
        if not calibration.improved:
            return False, f"kept the present calibration: {figures}"
        source, output = self._node.settings.camera_file, self._node.options.calibration_output
        stored = read_camera_file(Path(source)) if source else CameraFile(None)
        text = format_camera_file(replace(stored, camera=calibration.camera, notes=calibration.notes()))
        self._outlet.send({"data": text})
        try:
            if output:
                write_atomically(Path(output), text)
        except OSError as error:
            self._node.health.fault("calibration not saved", str(error))
            figures += f"; could not save it: {error}"
        return True, f"adopted the {calibration.model} model: {figures}"
