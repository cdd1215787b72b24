"""Camera files: ROS's `camera_info` YAML, with what that cannot hold under the key `startracker`."""

import json
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from ..base.errors import InputError
from ..base.limits import LARGEST_YAML_BYTES, check_frame_size
from ..optics.camera import COEFFICIENTS, Camera, Focal
from ..records import RigEstimate
from ..settings import UNSET_ROTATION, Settings
from .stored_rig import parse_rig, rig_keys
from .text import naming, read_text
from .yaml_text import parse_yaml

FORMAT_VERSION, WITH_ODD_OPTICS = 1, 2  # only a file that older releases would misread has the second
_SPELLINGS = {
    "image_width": ("image_width", "width"),
    "image_height": ("image_height", "height"),
    "camera_matrix": ("camera_matrix", "cameramatrix", "k", "mtx"),
    "distortion_coefficients": ("distortion_coefficients", "distortion", "dist_coeffs", "distcoeffs", "dist", "d"),
}


@dataclass(frozen=True)
class CameraFile:
    camera: Camera | None
    imu_from_camera: tuple[float, ...] = UNSET_ROTATION
    time_offset_s: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)  # how good the calibration is; only people read these
    rig: RigEstimate | None = None  # what else was learned; its read-out time is of `camera`'s frame size


def read_camera(path: str | os.PathLike[str]) -> Camera:
    """The camera of a file from ROS's calibrator, OpenCV or `startracker calibrate`."""
    camera = read_camera_file(Path(path)).camera
    assert camera
    return camera


def read_camera_file(path: Path) -> CameraFile:
    with naming(path):
        return parse_camera_file(read_text(path, LARGEST_YAML_BYTES))


def parse_camera_file(text: str) -> CameraFile:
    values = (
        _xml(text) if text.lstrip().startswith("<") else _ini(text) if "[image]" in text.lower() else parse_yaml(text)
    )
    (width,), (height,) = _numbers(values, "image_width", 1), _numbers(values, "image_height", 1)
    if width % 1 or height % 1:
        raise InputError("image_width and image_height must be whole numbers")
    check_frame_size(int(width), int(height))
    matrix, distortion = _numbers(values, "camera_matrix", 9), _numbers(values, "distortion_coefficients")
    extra = values.get("startracker") or {"format_version": FORMAT_VERSION}
    if not isinstance(extra, dict) or extra.get("format_version") not in (FORMAT_VERSION, WITH_ODD_OPTICS):
        raise InputError(
            f"startracker.format_version must be {FORMAT_VERSION} or {WITH_ODD_OPTICS}; "
            "a newer release may have written this file"
        )
    model = str(values.get("distortion_model") or ("equidistant" if values.get("fisheye_model") in (1, "1") else ""))
    try:
        learned = json.dumps(extra["learned"]) if extra.get("learned") else ""
    except TypeError:
        raise InputError("startracker.learned must hold only numbers, lists and names") from None
    camera = camera_of_matrix(int(width), int(height), matrix, model, distortion, learned)
    if extra.get("slant") is not None:
        camera = replace(camera, slant=tuple(_numbers(extra, "slant", 3)))
    mount = Settings.of({name: extra.get(name) for name in ("imu_from_camera", "time_offset_s")})
    notes = extra["notes"] if isinstance(extra.get("notes"), dict) else {}
    rig = None if extra.get("rig") is None else parse_rig(extra["rig"], mount.imu_from_camera)
    return CameraFile(camera, mount.imu_from_camera, mount.time_offset_s, notes, rig)


def camera_of_matrix(
    width: int, height: int, k: list[float], model: str, distortion: list[float], learned: str = ""
) -> Camera:
    """From `CameraInfo`'s K and D. With no model named, the number of coefficients decides."""
    if not any(k):
        raise InputError("camera_matrix is all zeros: the camera is not calibrated; give its field of view instead")
    if abs(k[1]) > 1e-4 * abs(k[0]) or k[6] or k[7]:
        raise InputError("camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1]: no skew, and not transposed")
    model = {"fisheye": "equidistant", "radtan": "plumb_bob"}.get(model := model.strip().lower(), model)
    if model in ("", "plumb_bob"):
        model = "rational_polynomial" if any(distortion[5:]) else "plumb_bob"
    return Camera(width, height, k[0], k[4], k[2], k[5], model, tuple(distortion), Focal.CALIBRATED, learned)


def _numbers(values: dict[str, Any], name: str, count: int | None = None) -> list[float]:
    found = next((values[key] for key in _SPELLINGS.get(name, (name,)) if key in values), None)
    if found is None and count:
        raise InputError(f"{name} is missing")
    found = found.get("data") if isinstance(found, dict) else found
    rows = found if isinstance(found, list) else [] if found is None else str(found).split()
    try:
        numbers = [float(item) for row in rows for item in (row if isinstance(row, list) else [row])]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} holds something that is not a number") from None
    if count and len(numbers) != count:
        raise InputError(f"{name} has {len(numbers)} numbers, not {count}")
    return numbers


def _xml(text: str) -> dict[str, Any]:
    """OpenCV's XML storage."""
    if "<!" in text.replace("<!--", ""):
        raise InputError("XML with a document type is not a camera file")
    try:
        return {node.tag.lower(): node.findtext("data") or node.text for node in ElementTree.fromstring(text.strip())}
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"not valid XML: {error}") from None


def _ini(text: str) -> dict[str, Any]:
    """The `ost.txt` of ROS's calibrator: a name on one line, and its numbers on the next few."""
    entries = re.findall(r"^([a-z][a-z ]*)\n([-+\d.e\s]+)$", text.lower(), re.MULTILINE)
    return {name.strip().replace(" ", "_"): numbers for name, numbers in entries}


def format_camera_file(stored: CameraFile, name: str = "star_camera") -> str:
    camera = stored.camera
    assert camera
    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    distortion = [*camera.distortion, *[0.0] * 8][: COEFFICIENTS[camera.distortion_model]]
    extra: dict[str, Any] = {"format_version": FORMAT_VERSION, "notes": stored.notes}
    if any(stored.imu_from_camera):
        extra |= {"imu_from_camera": list(stored.imu_from_camera), "time_offset_s": stored.time_offset_s}
    if stored.rig:
        extra["rig"] = rig_keys(stored.rig, stored.imu_from_camera)
    if any(camera.slant):
        extra |= {"format_version": WITH_ODD_OPTICS, "slant": list(camera.slant)}
    if camera.learned:
        extra["learned"] = json.loads(camera.learned)
        if "explicit" not in extra["learned"]:  # which the first format always has
            extra["format_version"] = WITH_ODD_OPTICS
    document = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": name,
        "camera_matrix": {"rows": 3, "cols": 3, "data": [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]},
        "distortion_model": camera.distortion_model,
        "distortion_coefficients": {"rows": 1, "cols": len(distortion), "data": distortion},
        "rectification_matrix": {"rows": 3, "cols": 3, "data": [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]},
        "projection_matrix": {"rows": 3, "cols": 4, "data": [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]},
        "startracker": extra,
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)
