"""One run of `startracker calibrate`: read the inputs, fit, and write the camera file if that is a gain."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.algebra import quaternion_of
from ..base.errors import InputError
from ..base.storage import write_atomically
from ..calibrate.mount import Mounting, fit_mounting
from ..calibrate.selection import Calibration, calibrate
from ..calibrate.sightings import Sighting, q_method
from ..estimate.pointing import pointing_deg
from ..formats.camera_file import CameraFile, format_camera_file, parse_camera_file, read_camera_file
from ..formats.recording import Chooser
from ..formats.star_lists import read_survey
from ..formats.table import TABLE_SUFFIXES
from ..formats.text import naming
from ..optics.camera import Camera, Focal
from ..sources.events import GyroSample
from .batch import Answer, Solver, jobs_for
from .sky_frames import SkyFrames, sightings_of

_CELLS = (8, 6)


class Session:
    def __init__(self, solver: Solver, output: Path) -> None:
        self._solver, self._settings, self._output = solver, solver.settings, output
        self._sky = SkyFrames(solver.chain)
        self._samples: list[GyroSample] = []
        solver.samples = self._samples
        self._surveys: list[Sighting] = []
        self._remarks: list[str] = []
        self.unreadable: list[str] = []
        try:
            self._existing = read_camera_file(output) if output.exists() and output.stat().st_size else None
        except InputError as error:
            raise InputError(f"{error}; it is not overwritten, so choose another --output or remove it") from None

    def read(self, inputs: Sequence[Path], choose: Chooser) -> tuple[Iterator[None], int]:
        """The steps of reading, one for each frame, and how many there are."""
        solver, others = self._solver, []
        for path in inputs:
            if path.suffix.lower() in TABLE_SUFFIXES and (survey := read_survey(path)):
                self._surveys.append(Sighting(*survey))
                self._sky.camera = (rig := solver.chain.intake.rig).camera_for(*solver.size or rig.size)
            else:
                others.append(path)
        jobs = jobs_for(others, solver.options, choose)

        def steps() -> Iterator[None]:
            for job in jobs:
                for answer in solver.answers(job):
                    self._add(job.path, answer)
                    yield

        return steps(), sum(job.frames for job in jobs)

    def _add(self, path: Path, answer: Answer) -> None:
        try:
            with naming(path):
                self._sky.add(answer)
        except InputError as error:
            self.unreadable.append(str(error))

    def finish(self, model: str) -> tuple[Calibration, dict[str, Any]]:
        """The calibration, and the keys of `--json`."""
        if not (start := self._sky.camera):
            raise InputError(self.unreadable[0] if self.unreadable else "the inputs hold no frames")
        self.unreadable = list(dict.fromkeys(self.unreadable))
        calibration, stored = self._fit(start, model), self._stored(start)
        camera, changed = calibration.camera, True
        rivals = [
            each
            for each in (self._existing and self._existing.camera, start)
            if each and each.focal == Focal.CALIBRATED
        ]
        for rival in rivals:
            if reason := _worse_than(rival, calibration):
                self._remarks.append(f"kept the present camera model: {reason}")
                camera, changed = rival, not (self._existing and rival is self._existing.camera)
                break
        else:
            stored = replace(stored, notes=calibration.notes())

        mounting = (
            self._mounting(camera)
            if self._samples and (camera.width, camera.height) == (start.width, start.height)
            else None
        )
        if mounting:
            sigmas = {
                "imu_from_camera_sigma_deg": math.degrees(mounting.sigma_rad),
                "time_offset_sigma_s": mounting.time_offset_sigma_s,
            }
            stored = CameraFile(
                camera, tuple(mounting.imu_from_camera.tolist()), mounting.time_offset_s, stored.notes | sigmas
            )
        if changed or mounting:
            text = format_camera_file(replace(stored, camera=camera))
            parse_camera_file(text)
            write_atomically(self._output, text)
        return calibration, self._result(calibration, camera, mounting, changed or bool(mounting))

    def _stored(self, start: Camera) -> CameraFile:
        """The file whose mounting carries over."""
        given = read_camera_file(Path(self._settings.camera_file)) if self._settings.camera_file else None
        files = [each for each in (self._existing, given) if each]
        return next((each for each in files if any(each.imu_from_camera)), files[0] if files else CameraFile(start))

    def _fit(self, start: Camera, model: str) -> Calibration:
        stored = self._stored(start)
        # A stored mounting, or one from TF, is of the camera's present frame, so that frame must not move.
        mounted = (
            stored.camera
            if any(stored.imu_from_camera)
            else start
            if self._samples and start.focal == Focal.CALIBRATED
            else None
        )
        keep_axis = bool(mounted and (mounted.width, mounted.height) == (start.width, start.height))
        first = mounted if mounted and keep_axis else start
        sightings = self._surveys + sightings_of(solved := self._sky.solved(start))
        if self._sky.frames and not solved and not self._surveys:
            raise InputError(
                f"none of the {len(self._sky.frames)} frames could be solved; `startracker solve` will say why"
            )
        if self._sky.frames:  # a first model brings in the stars that distortion had put out of reach
            rough = calibrate(sightings, first, "explicit", keep_axis).camera
            sightings = self._surveys + sightings_of(self._sky.solved(rough))
        return calibrate(sightings, first, model, keep_axis)

    def _mounting(self, camera: Camera) -> Mounting | None:
        solved, origin_ns = [each for each in self._sky.solved(camera) if each[0]], self._samples[0].stamp_ns
        declared_s = self._solver.chain.intake.rig.time_offset_s  # the whole offset is to be measured
        frame_s = np.array([(stamp - origin_ns) / 1e9 - declared_s for stamp, _, _ in solved])
        quaternions = np.array([quaternion_of(fix.icrs_from_camera) for _, _, fix in solved])
        gyro = np.array([((each.stamp_ns - origin_ns) / 1e9, *each.rate_rad_s) for each in self._samples])
        rising = gyro[:, 0] > np.r_[-np.inf, np.maximum.accumulate(gyro[:-1, 0])]
        gyro = gyro[rising & np.isfinite(gyro).all(1)]
        try:
            return fit_mounting(frame_s, quaternions, gyro[:, 0], gyro[:, 1:])
        except InputError as error:
            self._remarks.append(str(error))
            return None

    def _result(
        self, calibration: Calibration, camera: Camera, mounting: Mounting | None, written: bool
    ) -> dict[str, Any]:
        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        survey, coverage = calibration.data.sightings[0] if self._surveys else None, _coverage(calibration)
        if coverage < 0.8:
            self._remarks.append("parts of the detector saw no stars: add frames of other parts of the sky")
        return {
            "output": str(self._output),
            "written": written,
            "model": calibration.model,
            "frames": len(calibration.data.sightings),
            "stars": len(calibration.data.pixels),
            "stars_rejected": calibration.rejected,
            "coverage": coverage,
            "fov_deg": pointing_deg(np.eye(3), camera, np.zeros(6), False)[3],
            "e_pair_before_arcsec": finite(calibration.before.pair_arcsec),
            "e_pair_arcsec": finite(calibration.after.pair_arcsec),
            "e_vec_before_arcsec": finite(calibration.before.vec_arcsec),
            "e_vec_arcsec": finite(calibration.after.vec_arcsec),
            "mount_from_camera": survey
            and list(quaternion_of(q_method(survey.directions, camera.unproject(survey.pixels)))),
            "imu_from_camera": mounting and mounting.imu_from_camera.tolist(),
            "imu_from_camera_sigma_deg": mounting and math.degrees(mounting.sigma_rad),
            "time_offset_s": mounting and mounting.time_offset_s,
            "time_offset_sigma_s": mounting and mounting.time_offset_sigma_s,
            "remarks": self._remarks,
        }


def _coverage(calibration: Calibration) -> float:
    camera = calibration.camera
    cells = (calibration.data.pixels / (camera.width, camera.height)).clip(0, 0.999) * _CELLS
    return len(np.unique(cells.astype(int), axis=0)) / math.prod(_CELLS)


def _worse_than(rival: Camera, calibration: Calibration) -> str:
    """Why the new model should not replace `rival`, if there is a reason."""
    if (rival.width, rival.height) != (calibration.camera.width, calibration.camera.height):
        return f"it is of a {rival.width}×{rival.height} camera"
    theirs, ours = calibration.held_out.errors(rival.unproject).pair_arcsec, calibration.after.pair_arcsec
    if not ours < theirs:
        return f"its held-out E_pair is {theirs:.2f}″, and the new one's {ours:.2f}″"
    if _coverage(calibration) < 0.6 and theirs < 3 * ours:
        return "the new stars cover too little of the detector to judge the rest"
    return ""
