"""Fly the four nodes through a simulated slew and blackout, and compare their attitude with the truth."""

import argparse
import os
from pathlib import Path

from .options import ALL_SOLVED, SOME_UNSOLVED, complain
from .run import require_ros


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--picture",
        type=Path,
        default=Path("startracker-demo.png"),
        metavar="FILE",
        help="Where to save an annotated frame",
    )
    parser.add_argument("--seed", type=int, default=0, help="Fly over another part of the sky")


def execute(options: argparse.Namespace) -> int:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    require_ros()
    from ..nodes.audience import Audience
    from ..nodes.pipeline import add_pipeline
    from ..nodes.process import ros_process
    from ..reports.annotate import save_picture

    namespace = f"/demo_{os.getpid()}"  # so that simulated attitudes never reach a real testbed's topics
    with ros_process([]) as process:
        add_pipeline(process, {}, {"source": "sim", "seed": options.seed, "publish_tf": False}, namespace)
        audience = process.adopt(Audience(namespace))
        process.bring_up()
        print(
            (
                f"{'time':>5}  {'mode':13} {'°/s':>5} {'stars':>5} {'RA°':>9} "
                f"{'Dec°':>8} {'roll°':>8} {'error″':>7} {'3σ″':>6}"
            ),
            flush=True,
        )
        process.spin(audience.finished)
    if audience.picture is not None:
        save_picture(options.picture, audience.picture)
        print(f"Saved an annotated frame as {options.picture}")
    if not audience.errors_arcsec:
        complain("no attitude came through")
        return SOME_UNSOLVED
    for mode, errors in audience.errors_arcsec.items():
        rms = (sum(error**2 for error in errors) / len(errors)) ** 0.5
        print(f"{mode}: {len(errors)} frames, boresight error {rms:.1f}″ rms, {max(errors):.1f}″ at worst")
    return ALL_SOLVED
