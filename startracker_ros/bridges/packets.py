"""CCSDS space packets with cFE's telemetry header. config/startracker_packet.h and .xtce describe our payload."""

import struct

import numpy as np

from ..formats.config import NodeSettings
from ..formats.text import naming
from ..records import Solution
from ..sky.epoch import parse_utc, tai_minus_utc_s, utc_of_stamp

LAYOUT_VERSION = 1
_DEFAULTS = {"startracker": (0x135, "1980-01-01"), "nos3": (0x136, "2000-01-01")}
_TELEMETRY_WITH_TIME, _UNSEGMENTED = 0x0800, 0xC000


def space_packet(apid: int, sequence: int, time_ns: int, payload: bytes) -> bytes:
    seconds, nanoseconds = divmod(time_ns, 10**9)
    fields = _TELEMETRY_WITH_TIME | apid, _UNSEGMENTED | sequence % 2**14, 16 + len(payload) - 7, seconds % 2**32
    return struct.pack(">HHHIH4x", *fields, nanoseconds * 2**16 // 10**9) + payload


def nos3_payload(solution: Solution, order: str = "<") -> bytes:
    return struct.pack(f"{order}4d?", *(solution.quaternion_xyzw or (0, 0, 0, 0)), bool(solution.quaternion_xyzw))


def own_payload(solution: Solution, time_ns: int, order: str = "<") -> bytes:
    """What is not valid is sent as zeros."""
    valid, has_rate = bool(solution.quaternion_xyzw), solution.rate_rad_s is not None
    spread = np.zeros(6) if solution.covariance is None else solution.covariance[np.triu_indices(3)]
    rate = np.zeros(3) if solution.rate_rad_s is None else solution.rate_rad_s
    seconds, nanoseconds = divmod(time_ns, 10**9)
    status = (
        LAYOUT_VERSION,
        solution.mode,
        valid,
        min(solution.stars_matched, 0xFFFF),
        has_rate,
        seconds % 2**32,
        nanoseconds,
    )
    return struct.pack(f"{order}HBBHBxII13d", *status, *(solution.quaternion_xyzw or (0, 0, 0, 0)), *rate, *spread)


class PacketEncoder:
    def __init__(self, options: NodeSettings, simulation_start: str = "") -> None:
        self._options, self._simulation_start, self._sequence = options, simulation_start, 0
        apid, epoch = _DEFAULTS[options.udp_layout]
        with naming("packet_epoch"):
            self._apid, self._epoch_ns = (
                apid if options.apid < 0 else options.apid,
                parse_utc(options.packet_epoch or epoch),
            )

    def packet_time(self, stamp_ns: int) -> int:
        """Since the epoch, itself a date on the chosen scale. Simulation time with no date is sent as it is."""
        utc_ns = utc_of_stamp(stamp_ns, self._simulation_start)
        if utc_ns is None:
            return stamp_ns
        leap_s = tai_minus_utc_s(utc_ns // (86400 * 10**9)) if self._options.packet_time_scale == "tai" else 0
        return utc_ns + leap_s * 10**9 - self._epoch_ns

    def encode(self, solution: Solution, now_ns: int) -> bytes:
        """The header holds the time of the measurement, or `now_ns` when there is none."""
        order, time_ns = (
            "<" if self._options.byte_order == "little" else ">",
            self.packet_time(solution.stamp_ns or now_ns),
        )
        payload = (
            nos3_payload(solution, order)
            if self._options.udp_layout == "nos3"
            else own_payload(solution, time_ns, order)
        )
        self._sequence += 1
        return space_packet(self._apid, self._sequence - 1, time_ns, payload)
