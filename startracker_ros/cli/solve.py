"""Find the attitude of images, folders or star lists, each frame on its own."""

import argparse
import json
import re
import shutil
from collections import Counter
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .options import (
    ALL_SOLVED,
    BAD_INPUT,
    SOME_UNSOLVED,
    add_settings,
    complain,
    rate,
    size,
    tracker_settings,
    with_progress,
)

_HEADINGS = f"{'RA°':>9} {'Dec°':>9} {'roll°':>8} {'FOV°':>6} {'stars':>7} {'rms″':>6} {'±″':>5} {'ms':>6}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_frames(parser)
    add_settings(parser, "sigma_px", "dark_file", "exposure_s", "method", "deblur")
    parser.add_argument("--rate", type=rate, metavar="WX,WY,WZ", help="°/s about the camera's axes, as --rate=1,-2,0")
    parser.add_argument("--annotate", type=Path, metavar="DIR", help="Save pictures that name the stars")
    parser.add_argument(
        "--jobs", type=int, default=0, metavar="N", help="Processes for a large batch; by default one for each core"
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object for each frame")


def add_frames(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT")
    parser.add_argument("--size", type=size, metavar="WxH", help="The frame's size, for star lists")
    parser.add_argument("--time", metavar="UTC", help="When the frames were taken, like 2026-07-02T21:30:00")


def execute(options: argparse.Namespace) -> int:
    import numpy as np

    from ..jobs.batch import Solver, in_order, jobs_for
    from ..reports.annotate import annotated, save_picture
    from ..sky.epoch import parse_utc
    from ..tracker import Tracker

    settings, jobs = tracker_settings(options), jobs_for(options.inputs)
    solver = Solver(Tracker(**settings), options.size, options.time, options.rate, settings.get("exposure_s"))
    if options.time:
        parse_utc(options.time)
    if any(job.stars for job in jobs) and not (options.size or settings.get("camera_file")):
        raise InputError("a star list needs --size WxH, or --camera")
    stems = Counter((job.path.stem.lower(), job.frame) for job in jobs)

    def work(index: int) -> dict[str, Any]:
        job = jobs[index]
        solution, pixels = solver(job)
        answer = {"input": str(job.path), "frame": job.frame, **solution.as_dict()}
        if options.annotate and solution.matches:
            camera = solution.matches.camera
            image = np.zeros((camera.height, camera.width), np.uint8) if pixels is None else pixels
            parts = job.path.stem, job.frame, index if stems[job.path.stem.lower(), job.frame] > 1 else None
            name = re.sub(r"[/\\\x00-\x1f]", "_", "-".join(str(part)[:100] for part in parts if part is not None))
            picture = annotated(image, solution.spots, solution.matches, solution.reason or caption(answer))
            save_picture(options.annotate / f"{name}-annotated.png", picture)
        return answer

    labels = [job.path.name + ("" if job.frame is None else f" #{job.frame}") for job in jobs]
    width = min(max(5, *map(len, labels)), max(20, shutil.get_terminal_size((120, 24)).columns - len(_HEADINGS) - 2))
    status = ALL_SOLVED
    answers = with_progress(in_order(work, len(jobs), max(0, options.jobs)), len(jobs), "solving", prints=True)
    for index, answer in enumerate(answers):
        if (answer["reason"] or "").startswith("bad_input"):
            complain(answer["reason"].removeprefix("bad_input: "))
            status = BAD_INPUT
        status = max(status, SOME_UNSOLVED * (not answer["solved"]))
        if options.json:
            print(json.dumps(answer), flush=True)
        else:
            label = "".join(letter if letter.isprintable() else "?" for letter in labels[index][-width:])
            print(f"{'frame':{width}} {_HEADINGS}\n" * (index == 0) + f"{label:{width}} {_row(answer)}", flush=True)
    return status


def caption(answer: dict[str, Any]) -> str:
    return "RA {ra_deg:.4f}  Dec {dec_deg:+.4f}  roll {roll_deg:.3f}  {stars_matched} stars".format(**answer)


def _row(answer: dict[str, Any]) -> str:
    if not answer["solved"]:
        return answer["reason"]
    sigma_arcsec = (answer["covariance"][0] + answer["covariance"][4]) ** 0.5 * 206_264.8
    stars = "{stars_matched}/{stars_detected}".format(**answer)
    pointing = "{ra_deg:9.4f} {dec_deg:+9.4f} {roll_deg:8.3f} {fov_deg:6.2f}".format(**answer)
    return (
        f"{pointing} {stars:>7} {answer['rms_arcsec']:6.1f} {sigma_arcsec:5.1f} {answer['time_ms']:6.1f}"
        + "  mirrored" * answer["mirrored"]
    )
