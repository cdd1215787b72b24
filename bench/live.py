"""The live nodes at 30 frames a second of 2048×2048 mono16, with a 200 Hz gyro: drops, latency and memory."""

import common  # isort: skip

import argparse
import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import aiohttp
import numpy as np
from live_rig import Wobble, memory_mb

from startracker_ros import msg
from startracker_ros.formats.sensor_messages import stamp_ns
from startracker_ros.nodes.camera import CameraNode
from startracker_ros.nodes.pipeline import add_pipeline
from startracker_ros.nodes.process import ros_process
from startracker_ros.sources.events import Shot

FRAME_HZ, SETTLE_S = 30.0, 3.0
VIEWER_PAUSE_S = 0.15


class WobbleCamera(CameraNode):
    """Notes when it hands over each frame."""

    def set_up(self):
        super().set_up()
        wobble = Wobble(common.TRACKER, common.TRACKER_SENSOR, 6, FRAME_HZ, 1e-4, time.time_ns())
        self.sent = {}

        def play(pace):
            for time_s, event in wobble.events():
                if not pace.reach(time_s):
                    return
                if isinstance(event, Shot) and time_s > SETTLE_S:
                    self.sent[event.stamp_ns] = time.monotonic()
                yield event

        self.source = play


async def watch(port):
    """Ask as often as the page does, until the tracker ends, and print how many pictures came."""
    pictures = 0
    async with aiohttp.ClientSession() as session, session.ws_connect(f"http://127.0.0.1:{port}/live") as socket:
        await socket.send_str("next")
        with suppress(ConnectionError):
            async for message in socket:
                pictures += message.type == aiohttp.WSMsgType.BINARY
                if message.type == aiohttp.WSMsgType.TEXT:
                    await asyncio.sleep(VIEWER_PAUSE_S)
                    await socket.send_str("next")
    print(pictures)


def play_part(part, seconds, port):
    """Run `tracker`, `driver` or `both` in this process, and print what it saw."""
    received, camera = {}, None
    with ros_process([], sends_frames=part == "driver") as process:
        if part != "tracker":
            camera = process.add(WobbleCamera, {"source": "sim", "width": 64, "height": 64})
        if part != "driver":
            attitude = add_pipeline(process, {}, {"fov_deg": 14.5, "exposure_s": 0.016, "web": port})["attitude"]

            def hear(message):
                if message.from_frame and message.valid and not message.reason:
                    received[stamp_ns(message.header.stamp)] = time.monotonic()

            attitude.create_subscription(msg.Attitude, "startracker/attitude", hear, 200)
        process.bring_up()
        print("up", flush=True)
        end = time.monotonic() + seconds
        process.spin(lambda: time.monotonic() > end)
        sent = {stamp: when for stamp, when in camera.sent.copy().items() if when < end - 1} if camera else {}
        print(json.dumps({"sent": sent, "received": received, "peak_mb": memory_mb(os.getpid(), "VmHWM")}))


def measure(label, parts, seconds, port):
    processes, script = [], [sys.executable, __file__, "--viewer", port]
    for part in parts:
        command = [
            *script,
            "--part",
            part,
            "--seconds",
            str(seconds + SETTLE_S + 1 + 12 * (part == "tracker")),
        ]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        processes[-1].stdout.readline()
    viewer = port and subprocess.Popen([*script, "--part", "viewer"], stdout=subprocess.PIPE, text=True)
    results = [json.loads(process.communicate()[0]) for process in processes]
    sent, received = results[-1]["sent"], results[0]["received"]
    latency = np.percentile(
        [1e3 * (received[stamp] - when) for stamp, when in sent.items() if stamp in received], [50, 99]
    )
    return (
        label,
        len(sent),
        len(sent.keys() - received.keys()),
        f"{latency[0]:.1f} ({latency[1]:.1f})",
        f"{results[0]['peak_mb']:.0f}",
        viewer.communicate()[0].strip() if viewer else "no viewer",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--viewer", default="", metavar="PORT", help="Serve the live page there, and watch it")
    parser.add_argument("--part", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.part == "viewer":
        return asyncio.run(watch(options.viewer))
    if options.part:
        return play_part(options.part, options.seconds, options.viewer)
    rows = [
        measure("In the same process", ["both"], options.seconds, options.viewer),
        measure("An outside driver", ["tracker", "driver"], options.seconds, options.viewer),
    ]
    return common.print_table(
        ["Frames from", "Sent", "Dropped", "Frame to attitude, ms", "Peak MB", "Pictures seen"], rows
    )


if __name__ == "__main__":
    main()
