import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from startracker_ros import Mode, Solution
from startracker_ros.bridges.nos3 import SerialDevice, text_record
from startracker_ros.bridges.packets import PacketEncoder, nos3_payload, space_packet
from startracker_ros.formats.config import NodeSettings
from startracker_ros.sky.epoch import parse_utc

GOOD = Solution(
    mode=Mode.TRACKING,
    stamp_ns=parse_utc("2026-01-01"),
    quaternion_xyzw=(0.1, 0.2, 0.3, 0.86**0.5),
    covariance=np.eye(3),
)
ASK = bytes.fromhex("dead0200000000beef")


def test_the_nos3_packet_matches_its_reference_bytes():
    reference = "0936c005002a000f42408000000000009a9999999999b93f9a9999999999c93f333333333333d33f86f3ebc1f2aced3f01"
    assert space_packet(0x136, 5, 1_000_000_500_000_000, nos3_payload(GOOD)).hex() == reference


def test_apid_epoch_time_scale_and_byte_order_are_settings():
    default = PacketEncoder(NodeSettings()).encode(GOOD, 0)
    other = PacketEncoder(
        NodeSettings(apid=7, packet_epoch="2025-12-31", packet_time_scale="utc", byte_order="big")
    ).encode(GOOD, 0)
    assert struct.unpack_from(">H4xI", default) == (0x0935, 16_802 * 86_400 + 37)
    assert struct.unpack_from(">H4xI", other) == (0x0807, 86_400)
    assert struct.unpack_from("<4d", default, 32) == struct.unpack_from(">4d", other, 32) == GOOD.quaternion_xyzw


def test_the_serial_device_echoes_and_then_replies():
    device = SerialDevice()
    assert device.answer(bytes.fromhex("dead0000000000beef"), GOOD).hex() == "dead0000000000beef"
    assert device.answer(bytes.fromhex("dead0700000000beef"), GOOD) == b""
    assert device.answer(bytes.fromhex("dead0100000000beef"), GOOD).hex() == "dead0100000000beef" + "dead00000002beef"
    assert device.answer(ASK, GOOD) == ASK + struct.pack(">5H?H", 0xDEAD, 36045, 39321, 42598, 63155, True, 0xBEEF)
    assert device.answer(ASK, Solution())[-3] == 0


@given(st.lists(st.sampled_from([b"\xde", b"\xad", b"\xde\xad\x02", b"\0", b"\xbe", b"x"])), st.integers(1, 12))
def test_a_command_is_found_after_any_garbage_in_any_pieces(garbage, piece):
    data, device = b"".join(garbage) + ASK, SerialDevice()
    assert b"".join(
        device.answer(data[start : start + piece], GOOD) for start in range(0, len(data), piece)
    ) == SerialDevice().answer(ASK, GOOD)


def test_the_text_record_has_the_year_and_day():
    lines = text_record(GOOD, parse_utc("2026-02-01T03:04:05") + 6).decode().splitlines()
    assert [lines[0], lines[1], lines[3]] == ["TIME 2026-032-03:04:05.000000006", "SC[0].ST[0].Valid = 1", "[ENDMSG]"]
    assert np.allclose(
        [float(part) for part in lines[2].removeprefix("SC[0].ST[0].qn = [")[:-1].split()], GOOD.quaternion_xyzw
    )
