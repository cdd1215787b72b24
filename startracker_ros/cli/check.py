"""Say whether a camera is good enough, and what to change."""

import argparse
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .options import (
    ALL_SOLVED,
    BAD_INPUT,
    SOME_UNSOLVED,
    add_bag_topics,
    add_settings,
    advise,
    all_settings,
    ask_for_topic,
    complain,
    print_json,
    with_progress,
)

_LINES = {
    "solved": "{frames_solved} of {frames} frames, with {stars_detected:.0f} spots each",
    "field of view": "{fov_deg:.3f}°",
    "background": "{background:.4g} counts, with noise of {noise:.3g}",
    "saturation": "{saturated_stars:.0f} stars, {saturated_share:.2%} of the pixels",
    "hot pixels": "{hot_pixels:.0f}",
    "limiting magnitude": "{limiting_magnitude:.1f}",
    "sky that would solve": "{sky_share:.1%}",
    "accuracy (1σ)": "{boresight_sigma_arcsec:.1f}″ across the boresight, {roll_sigma_arcsec:.0f}″ in roll",
    "focus (FWHM)": "{fwhm_px:.1f} px; across the field:",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="Images, folders, videos or bags")
    add_settings(parser, "dark_file", "mask_file", "exposure_s")
    add_bag_topics(parser)
    parser.add_argument("--json", action="store_true", help="Print the result as one JSON object")


def execute(options: argparse.Namespace) -> int:
    from ..jobs.assess import Assessment
    from ..jobs.batch import Solver, jobs_for

    solver, assessment, problems = Solver(*all_settings(options)), Assessment(), []
    jobs = jobs_for(options.inputs, solver.options, ask_for_topic)
    for job in (job for job in jobs if job.stars):
        raise InputError(f"{job.path}: `check` needs images, not star lists")
    answers = (answer for job in jobs for answer in solver.answers(job))
    for answer in with_progress(answers, sum(job.frames for job in jobs), "checking"):
        if answer.image is None:
            problems.append(answer.problem)
        else:
            assessment.add(answer.image, answer.solution)
    advise(solver.advice)
    for problem in problems:
        complain(problem)
    if not assessment.frames:
        return BAD_INPUT
    result = assessment.result()
    if options.json:
        print_json(result)
    else:
        print(_summary(result))
    return BAD_INPUT if problems else ALL_SOLVED if result["frames_solved"] == result["frames"] else SOME_UNSOLVED


def _summary(result: dict[str, Any]) -> str:
    known, lines = {name: value for name, value in result.items() if value is not None}, []
    for label, text in _LINES.items():
        try:
            lines.append(f"{label:21} {text.format(**known)}")
        except KeyError:
            lines.append(f"{label:21} unknown")
    widths = [f"{width:5.1f}" if width else "    -" for width in result["fwhm_px_by_ninth"]]
    lines += [" " * 20 + "".join(widths[row : row + 3]) for row in (0, 3, 6) if result["fwhm_px"]]
    return "\n".join([*lines, "", *(result["advice"] or ["Nothing needs changing."])])
