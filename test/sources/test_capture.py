import http.server
import threading
import time
from itertools import islice

import cv2
import numpy as np
from support import frame

from startracker_ros.formats.config import NodeSettings
from startracker_ros.settings import Settings
from startracker_ros.sources.choose import open_source
from startracker_ros.sources.events import Pace, Shot, Trouble


def test_a_16_bit_video_keeps_its_depth(tmp_path):
    options = [cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U, cv2.VIDEOWRITER_PROP_IS_COLOR, 0]
    video = cv2.VideoWriter(
        str(tmp_path / "deep.mkv"), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"FFV1"), 50, (640, 480), options
    )
    for seed in range(3):
        video.write(frame(seed))
    video.release()
    shots = list(open_source(Settings(), NodeSettings(source=tmp_path / "deep.mkv", loop=False))(Pace(time.time_ns)))
    assert [np.array_equal(shot.pixels(), frame(seed)) for seed, shot in enumerate(shots)] == [True] * 3
    assert shots[1].stamp_ns - shots[0].stamp_ns == 2 * 10**7


def test_a_stream_is_stamped_at_mid_exposure_and_reopened_when_it_drops():
    jpeg = cv2.imencode(".jpg", (frame() // 16).astype(np.uint8))[1].tobytes()

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            self.wfile.write(
                3 * (b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg) + jpeg + b"\r\n")
            )

    with http.server.HTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = open_source(Settings(exposure_s=0.2), NodeSettings(source=f"http://127.0.0.1:{server.server_port}/"))
        events = list(islice(source(Pace(lambda: 10**9)), 5))
        server.shutdown()
    assert [type(event) for event in events] == [Shot, Shot, Shot, Trouble, Shot]
    assert events[0].stamp_ns == 9 * 10**8
