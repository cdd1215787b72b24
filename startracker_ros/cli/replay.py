"""Run the whole tracker on a recording, as fast as it can go."""

import argparse
import json
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from .options import (
    ALL_SOLVED,
    BAD_INPUT,
    SOME_UNSOLVED,
    add_bag_topics,
    add_settings,
    ask_for_topic,
    complain,
    given_values,
    tracker_settings,
    with_progress,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="A rosbag2 folder, or a .mcap, .db3 or .bag file")
    add_settings(parser, "exposure_s", "dark_file", "method", "deblur")
    add_bag_topics(parser)
    parser.add_argument(
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="Write .csv, .aem, .mcap or a bag folder; may be repeated",
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help="Draw one page of plots: .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="Print one JSON object for each frame")


def execute(options: argparse.Namespace) -> int:
    from ..base.errors import InputError
    from ..formats.recording import Recording
    from ..formats.results import writing_results
    from ..jobs.replay import Replay
    from ..reports.flight import FlightReport

    settings = tracker_settings(options)
    recording = Recording(options.bag, options.image_topic, options.imu_topic, ask_for_topic)
    replay = Replay(recording, given_values(options).get("encoding", ""), **settings)
    if any(
        path.resolve() == options.bag.resolve() or options.bag.resolve() in path.resolve().parents
        for path in options.output
        if path.suffix.lower() in (".mcap", "")
    ):
        raise InputError(f"{options.bag}: an output bag may not replace the input, or lie inside it")
    modes: Counter[str] = Counter()
    report, first_bad = FlightReport(options.report, options.bag.name) if options.report else None, ""
    with ExitStack() as stack:
        sinks = [
            stack.enter_context(writing_results(path, replay.frame_id, settings.get("epoch", "")))
            for path in options.output
        ]
        for index, solution in enumerate(
            with_progress(replay.solutions(), recording.frames, "replaying", options.json)
        ):
            modes[mode := solution.mode.name.lower()] += 1
            for sink in sinks + ([report.add] if report else []):
                sink(solution)
            if not first_bad and (solution.reason or "").startswith("bad_input"):
                first_bad = f"frame {index}: {str(solution.reason).removeprefix('bad_input: ')}"
            if options.json:
                print(
                    json.dumps(
                        {
                            "input": str(options.bag),
                            "frame": index,
                            **solution.as_dict(),
                            "stamp_ns": solution.stamp_ns,
                            "mode": mode,
                        }
                    )
                )
    if report:
        report.save()
    if not options.json:
        print(f"{modes.total()} frames: " + ", ".join(f"{count} {mode}" for mode, count in modes.most_common()))
    for fault, count in replay.faults.items():
        complain(f"{fault} ({count}×)")
    if first_bad:
        complain(f"{options.bag}: {replay.bad_frames} unusable frames, starting with {first_bad}")
        return BAD_INPUT
    return SOME_UNSOLVED if modes["none"] or modes["coasting"] else ALL_SOLVED
