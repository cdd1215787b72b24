"""The live status line of `startracker run`."""

import shutil
import sys
import time
from typing import Any


class StatusLine:
    """Redrawn in place on a terminal; elsewhere a new line every few seconds."""

    def __init__(self, nodes: dict[str, Any]) -> None:
        self._nodes, self._terminal = nodes, sys.stderr.isatty()
        self._due, self._ended_s = 0.0, 0.0

    def __enter__(self) -> "StatusLine":
        return self

    def __exit__(self, *_: object) -> None:
        print("\r\x1b[K" * self._terminal + self._text(), file=sys.stderr)

    def update(self) -> bool:
        """Draw when due. True once the source has ended and its last frame has had time to come through."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + (0.25 if self._terminal else 2.0)
            line = (
                f"\r\x1b[K{self._text()[: shutil.get_terminal_size().columns - 1]}\r"
                if self._terminal
                else self._text() + "\n"
            )
            print(line, end="", file=sys.stderr, flush=True)
        if not getattr(self._nodes.get("camera"), "ended", False):
            self._ended_s = now
        return now > self._ended_s + 2.0

    def _text(self) -> str:
        solution, frames = self._nodes["attitude"].latest, self._nodes["attitude"].health.frames
        if not frames.total or frames.silence_s > 3:
            return f"waiting for frames ({frames.total} so far)"
        text = f"{frames.rate_hz:4.1f} Hz  {solution.time_ms:5.1f} ms  {solution.mode.name.lower():13}"
        if solution.quaternion_xyzw:
            text += f"  RA {solution.ra_deg:8.4f}  Dec {solution.dec_deg:+8.4f}  roll {solution.roll_deg:7.3f}"
        return text + (
            f"  {solution.stars_matched} stars  {solution.rms_arcsec:.1f}″ rms"
            if solution.solved
            else f"  {solution.reason}"
        )
