"""The sky screen's work for one frame at 1920×1080, in headless Chromium with no GPU.

Its peer is what a page that redraws every pixel must do at the least: write one whole picture to the canvas.
"""

from common import ROOT, print_table  # isort: skip

import socket
import sys
import tempfile
from pathlib import Path

import numpy as np

from startracker_ros.formats.config import NodeSettings
from startracker_ros.sim.motions import Tour
from startracker_ros.web.screen import Screen
from startracker_ros.web.screen_shows import Programme, Scene
from startracker_ros.web.server import serving

sys.path.append(str(ROOT / "test"))
from browsers import chromium

TIME_FRAMES = """const done = arguments[0], request = requestAnimationFrame, frames = [];
window.requestAnimationFrame = (callback) => request((time) => {
  const before = performance.now();
  callback(time);
  if (frames.push([time, performance.now() - before]) === 300) done(frames);
});"""
TIME_PEER = """const canvas = Object.assign(document.createElement("canvas"), {width: 1920, height: 1080});
const context = canvas.getContext("2d", {willReadFrequently: true}), image = new ImageData(1920, 1080);
return Array.from({length: 31}, () => {
  const before = performance.now();
  new Uint32Array(image.data.buffer).fill(0xff000000);
  context.putImageData(image, 0, 0);
  return performance.now() - before;
});"""


def measure(browser, **settings):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    screen = Screen(Programme([Scene(Tour(np.random.default_rng(0)))], 1.0, True), NodeSettings(**settings), None)
    with serving("screen_web", str(port), screen.routes()) as url:
        browser.get(url)
        times_ms, work_ms = np.array(browser.execute_async_script(TIME_FRAMES))[30:].T
        peer_ms = np.median(browser.execute_script(TIME_PEER))
    figures = (
        np.median(work_ms),
        np.percentile(work_ms, 95),
        np.median(work_ms) / peer_ms,
        1e3 / np.diff(times_ms).mean(),
    )
    return [f"{each:.1f}" for each in figures]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chromium(Path(folder)) as browser:
        metrics = {"width": 1920, "height": 1080, "mobile": False, "deviceScaleFactor": 1}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.set_script_timeout(120)
        rows = [[f"{fov_deg}°", *measure(browser, screen_fov_deg=fov_deg)] for fov_deg in (20, 60)]
    print_table(["Field", "Median, ms", "95%, ms", "Median over the peer's", "Frames a second"], rows)
