"""Writers of the image files that no installed library writes."""

import struct

import numpy as np
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

from startracker_ros.sky.epoch import parse_utc


def ticks(time):
    return parse_utc(time) // 100 + 621_355_968_000_000_000


def write_ser(path, frames, colour=0, flag=0, order="<", stamps=(), local=0, utc=0, count=None):
    height, width = frames[0].shape[:2]
    numbers = 0, colour, flag, width, height, 8 * frames[0].itemsize, len(frames) if count is None else count
    head = b"LUCAM-RECORDER" + struct.pack("<7i", *numbers) + bytes(120) + struct.pack("<2q", local, utc)
    body = b"".join(each.astype(each.dtype.newbyteorder(order)).tobytes() for each in frames)
    path.write_bytes(head + body + np.array(stamps, "<i8").tobytes())


def write_dng(path, mosaic, more=()):
    """An RGGB sensor, in a camera that was held upright."""
    height, width = mosaic.shape
    tags = ImageFileDirectory_v2()
    layout = {254: 0, 256: width, 257: height, 258: 16, 259: 1, 262: 32803, 273: 0, 274: 6, 277: 1, 278: height}
    tags.update(layout | {279: mosaic.nbytes, 271: "Test", 272: "Camera", **dict(more)})
    for tag, kind, value in ((33421, 3, (2, 2)), (33422, 1, b"\0\1\1\2"), (50706, 1, b"\1\4\0\0"), (50717, 4, 65535)):
        tags.tagtype[tag] = kind
        tags[tag] = value
    with path.open("wb") as file:
        tags.save(file)
        file.write(mosaic.astype("<u2").tobytes())


TAKEN = {36867: "2025:11:03 23:10:20", 36881: "-03:30", 37521: "25", 33434: IFDRational(3, 2)}
TAKEN_UTC = "2025-11-04T02:40:21.000000Z"
