"""Draw what the tracker saw: matched stars by name, the other spots, and what was left out."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from ..base.jit import Array
from ..base.storage import write_atomically
from ..formats.ownership import marked_png
from ..records import Matches, Spots
from ..sky.catalogue import star_name

_GREEN, _AMBER, _WHITE = (110, 230, 110), (60, 170, 255), (255, 255, 255)
_RED, _BLUE = (90, 90, 255), (255, 150, 70)
_SLATE = (150, 115, 95)
_TINT = 0.2
_LETTER_PX, _LINE_PX = 8, 24
_NAMED = 20
_WIDEST_PX = 1600


def annotated(
    image: Array,
    spots: Spots | None,
    matches: Matches | None,
    caption: str = "",
    grid: Iterable[tuple[str, Array]] = (),
) -> Array:
    """An 8-bit blue, green, red picture, stretched so that faint stars show. `grid` holds labelled lines of pixels."""
    width = image.shape[1]
    zoom = min(_WIDEST_PX / width, max(1.0, 1000 / width))
    low, middle, high = np.percentile(image[::4, ::4], [16, 50, 99.9]).tolist()
    shrunk = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA).astype(np.float32)
    span = max(high - low, 25 * (middle - low), 1e-3 * (float(shrunk.max()) - low), 1e-20)
    shrunk -= low  # in place, since each copy would add 10 MB to a live tracker's peak
    shrunk /= span
    np.power(shrunk.clip(0, 1, out=shrunk), 0.75, out=shrunk)
    shrunk *= 255
    picture = cv2.cvtColor(shrunk.astype(np.uint8), cv2.COLOR_GRAY2BGR)

    def places(found: Spots | None) -> list[tuple[int, int]]:
        return [(x, y) for x, y in np.rint((found.pixels + 0.5) * zoom - 0.5).astype(int).tolist()] if found else []

    def write(text: str, x: int, y: int, colour: tuple[int, int, int]) -> None:
        length = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)[0][0]
        corner = (max(2, x if x + length < picture.shape[1] else x - length - 26), max(12, y))
        cv2.putText(picture, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)

    def shade(region: Array, label: str, colour: tuple[int, int, int]) -> None:
        inside = cv2.resize(region.view(np.uint8), picture.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        picture[inside > 0] = (1 - _TINT) * picture[inside > 0] + _TINT * np.array(colour)
        cv2.drawContours(picture, cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0], -1, colour)
        if inside.any():
            x, y = cv2.minMaxLoc(cv2.distanceTransform(np.pad(inside, 1), cv2.DIST_L2, 3))[3]  # its deepest point
            write(label, x, y, _WHITE)

    for label, pixels in grid:
        points = np.rint((pixels + 0.5) * zoom - 0.5).astype(np.int32)
        cv2.polylines(picture, [points], False, _SLATE, 1, cv2.LINE_AA)
        x, y = max(points[[0, -1]].tolist(), key=lambda end: end[1] - end[0])  # the end towards the bottom left
        write(label, x + 4, y - 5, _SLATE)
    if spots is not None and spots.masked is not None:
        shade(spots.masked, "mask", _BLUE)
    if spots is not None and (clutter := spots.clutter):
        if clutter.crowded is not None:
            shade(clutter.crowded, "clutter", _RED)
        for start, end in np.rint((clutter.spikes + 0.5) * zoom - 0.5).astype(int).tolist():
            cv2.line(picture, start, end, _RED, 1, cv2.LINE_AA)
            write("spike", (3 * start[0] + end[0]) // 4 + 5, (3 * start[1] + end[1]) // 4 - 5, _RED)

    matched = places(matches.spots if matches else None)
    for place in set(places(spots)) - set(matched):
        cv2.circle(picture, place, 6, _AMBER, 1, cv2.LINE_AA)
    for rank, (place, hip) in enumerate(zip(matched, matches.hip.tolist() if matches else [], strict=False)):
        cv2.circle(picture, place, 10, _GREEN, 1, cv2.LINE_AA)
        if hip and (rank < _NAMED or not star_name(hip).startswith("HIP")):
            write(star_name(hip), place[0] + 13, place[1] + 4, _GREEN)
    for row, line in enumerate(textwrap.wrap(caption, max(1, picture.shape[1] // _LETTER_PX))):
        picture[_LINE_PX * row : _LINE_PX * (row + 1)] //= 3
        write(line.encode("ascii", "ignore").decode(), 6, _LINE_PX * row + 17, _WHITE)
    return picture


def save_picture(path: Path, picture: Array) -> None:
    write_atomically(path, marked_png(cv2.imencode(".png", picture)[1].tobytes()))
