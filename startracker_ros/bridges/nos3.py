"""NOS3's `generic_star_tracker`: the serial device, and the text that its device simulator reads."""

import re
import struct
from datetime import datetime, timezone

from ..records import Solution

_HEAD, _TAIL = b"\xde\xad", b"\xbe\xef"
_COMMAND = re.compile(_HEAD + b"[\x00-\x02]...." + _TAIL, re.DOTALL)
_HOUSEKEEPING, _DATA = 1, 2


class SerialDevice:
    def __init__(self) -> None:
        self._unread, self._commands = b"", 0

    def answer(self, received: bytes, solution: Solution) -> bytes:
        """The echo and reply of each whole command. Anything else is skipped in silence."""
        data, replies, end = self._unread + received, [], 0
        for command in _COMMAND.finditer(data):
            self._commands, end = (self._commands + 1) % 2**32, command.end()
            replies.append(command[0])
            if command[0][2] == _HOUSEKEEPING:
                replies.append(_HEAD + struct.pack(">I", self._commands) + _TAIL)
            elif command[0][2] == _DATA:
                parts = [round(32767 * part + 32768) for part in solution.quaternion_xyzw or (0, 0, 0, 0)]
                replies.append(_HEAD + struct.pack(">4H?", *parts, bool(solution.quaternion_xyzw)) + _TAIL)
        self._unread = data[max(end, len(data) - 8) :]
        return b"".join(replies)


def text_record(solution: Solution, utc_ns: int, layout: str = "endmsg") -> bytes:
    """A layout is named by its last line. NOS3 up to v1_07_02 reads `eof`."""
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    quaternion = " ".join(f"{part:.12e}" for part in solution.quaternion_xyzw or (0, 0, 0, 0))
    device, vector, end = (
        ("SC[0].AC.ST[0]", quaternion, "[EOF]") if layout == "eof" else ("SC[0].ST[0]", f"[{quaternion}]", "[ENDMSG]")
    )
    return (
        f"TIME {datetime.fromtimestamp(seconds, timezone.utc):%Y-%j-%H:%M:%S}.{nanoseconds:09}\n"
        f"{device}.Valid = {int(bool(solution.quaternion_xyzw))}\n"
        f"{device}.qn = {vector}\n"
        f"{end}\n"
    ).encode()
