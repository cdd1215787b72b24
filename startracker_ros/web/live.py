"""What the live page shows, and how it gets it.

Only the latest of each thing is kept, and a viewer asks for it when it is ready. So nothing queues for a slow one.
"""

import asyncio
import base64
import json
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from aiohttp import web

from ..base.algebra import ARCSEC
from ..base.jit import Array
from ..records import RigEstimate, Solution
from ..reports import rig as rig_report
from ..reports.focus import half_flux_diameter_px
from .server import Handler, static_file

_WATCHED_S = 5.0  # after a viewer's last request
_SHORTEST_STALE_S, _STALE_PERIODS = 2.0, 2.5  # so that neither a hiccup nor a long exposure looks stale
_FORGOTTEN_S = 3.5  # a node reports once a second
_LEAST_PAUSE_S = 0.1  # between answers to one viewer, however fast it asks
_HEARTBEAT_S = 20.0
_LONGEST_REQUEST = 64  # bytes; what a viewer sends is never read


class Board:
    """One thread posts, and the server's reads. An entry is replaced whole, and never changed."""

    def __init__(self) -> None:
        self._asked = -math.inf
        self.clear()

    def clear(self) -> None:
        self._answer: tuple[float, Solution] | None = None  # with the time of its arrival, as in the others
        self._picture: tuple[float, bytes] | None = None
        self._star: tuple[float, Array] | None = None
        self._rig: RigEstimate | None = None
        self._reports: dict[str, tuple[float, str, Mapping[str, str]]] = {}
        self._gaps_s = (0.0, 0.0)  # between the last three answers: one long gap is an outage, two are a slow camera

    @property
    def watched(self) -> bool:
        return time.monotonic() - self._asked < _WATCHED_S

    def post_answer(self, solution: Solution) -> None:
        now = time.monotonic()
        if self._answer:
            self._gaps_s = self._gaps_s[1], now - self._answer[0]
        self._answer = now, solution

    def post_picture(self, jpeg: bytes) -> None:
        self._picture = time.monotonic(), jpeg

    def post_star(self, pixels: Array) -> None:
        self._star = time.monotonic(), pixels

    def post_rig(self, rig: RigEstimate) -> None:
        self._rig = rig

    def post_report(self, node: str, advice: str, values: Mapping[str, str]) -> None:
        self._reports = self._reports | {node: (time.monotonic(), advice, values)}

    def routes(self) -> dict[str, Handler]:
        files = {f"/{name}": static_file(name) for name in ("live.css", "live.js")}
        return {"/": static_file("live.html"), **files, "/live": self._converse}

    async def _converse(self, request: web.Request) -> web.StreamResponse:
        """Answer each message with the picture, if it is new to this viewer, and then the state as JSON."""
        socket = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, max_msg_size=_LONGEST_REQUEST, compress=False)
        await socket.prepare(request)
        shown = None
        with suppress(ConnectionError):
            async for _ in socket:
                self._asked = time.monotonic()
                if (picture := self._picture) and picture is not shown:
                    await socket.send_bytes((shown := picture)[1])
                await socket.send_str(json.dumps(self._state(), allow_nan=False))
                await asyncio.sleep(_LEAST_PAUSE_S)
        return socket

    def _state(self) -> dict[str, Any]:
        now, answer, picture, star, rig = time.monotonic(), self._answer, self._picture, self._star, self._rig
        return {
            "stale_after_s": max(_SHORTEST_STALE_S, _STALE_PERIODS * min(self._gaps_s)),
            "answer": answer and {"id": answer[0], "age_s": now - answer[0], **_figures(answer[1])},
            "picture": picture and {"age_s": now - picture[0]},
            "star": star and {"id": star[0], "age_s": now - star[0], **_close_up(star[1])},
            "rig": rig_report.values(rig) if rig else {},
            "nodes": [
                {"name": name, "advice": advice, "values": values}
                if now - heard < _FORGOTTEN_S
                else {"name": name, "advice": f"silent for {now - heard:.0f} s", "values": {}}
                for name, (heard, advice, values) in sorted(self._reports.items())
            ],
        }


def _figures(solution: Solution) -> dict[str, Any]:
    numbers = {name: getattr(solution, name) for name in ("ra_deg", "dec_deg", "roll_deg", "rms_arcsec", "time_ms")}
    numbers |= {"stars_matched": solution.stars_matched, "stars_detected": solution.stars_detected}
    if solution.covariance is not None:
        numbers["sigma_arcsec"] = math.sqrt(max(0.0, np.linalg.eigvalsh(solution.covariance)[-1])) / ARCSEC
    if solution.rate_rad_s is not None:
        numbers["turn_deg_s"] = math.degrees(math.hypot(*solution.rate_rad_s))
    known = {name: value for name, value in numbers.items() if value is not None and math.isfinite(value)}
    mode = solution.mode.name.lower().replace("_", " ")
    return known | {"mode": mode, "reason": solution.reason or "", "frame_id": solution.frame_id}


def _close_up(pixels: Array) -> dict[str, Any]:
    """Grey levels by their square root, which shows a star's wings."""
    above = np.nan_to_num(pixels - np.median(pixels), posinf=0.0).clip(0)
    grey = (255 * np.sqrt(above / (above.max() or 1.0))).astype(np.uint8)
    return {
        "columns": grey.shape[1],
        "grey": base64.b64encode(grey).decode(),
        "width_px": half_flux_diameter_px(pixels),
    }
