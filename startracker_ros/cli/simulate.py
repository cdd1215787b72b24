"""Write simulated frames or a bag, with the true attitudes."""

import argparse
from pathlib import Path

from ..base.errors import InputError
from .options import add_settings, all_settings, size, with_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=Path, required=True, metavar="PATH", help="A .mcap file, or a new folder for frames"
    )
    parser.add_argument("--bag", action="store_true", help="Make that folder a rosbag2 bag")
    add_settings(parser, "exposure_s")
    parser.add_argument("--size", type=size, default=(0, 0), metavar="WxH", help="By default 1024x768, and 20° wide")
    parser.add_argument("--duration", type=float, default=24.0, metavar="S", help="The flight repeats every 24 s")
    parser.add_argument("--frame-rate", type=float, default=5.0, metavar="HZ")
    parser.add_argument("--time", default="2026-07-02T00:00:00", metavar="UTC", help="When the flight starts")
    parser.add_argument("--seed", type=int, default=0)


def execute(options: argparse.Namespace) -> int:
    from ..jobs.simulation import write_bag, write_frames
    from ..sim.faults import Faults
    from ..sim.flight import CAMERA_FRAME, configured_flight
    from ..sky.epoch import parse_utc
    from ..sources.simulated import fly

    if not (0 < options.duration < 1e6 and 0 < options.frame_rate <= 1000 and options.seed >= 0):
        raise InputError("--duration and --frame-rate must be positive, and --seed not negative")
    if (start_ns := parse_utc(options.time)) < parse_utc("2000-01-01"):
        raise InputError("--time: stamps before 2000 would be read as simulation time")
    settings, simulator = all_settings(options)
    flight = configured_flight(settings, options.size[0], options.size[1], options.seed, 100.0, Faults.of(simulator))
    events = fly(flight, options.frame_rate, CAMERA_FRAME, start_ns, "", options.duration, site=settings.ground_site())
    events = with_progress(events, int(options.duration * (100 + options.frame_rate)), "simulating")
    as_bag = options.bag or options.output.suffix.lower() == ".mcap"
    frames = (
        write_bag(options.output, events, settings.time_offset_s) if as_bag else write_frames(options.output, events)
    )
    print(f"{options.output}: {frames} frames of {flight.star_camera.sensor.exposure_s:g} s")
    return 0
