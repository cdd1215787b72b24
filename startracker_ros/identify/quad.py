"""Geometric hashing of four-star shapes. One index serves every field of view, known or not.

A quad is a star and three of its nearest *brighter* neighbours. That rule has no scale in it, and a frame
can apply it to its own spots without knowing its limiting magnitude. The two farthest stars of a quad set
a frame of reference, and the places of the other two in it are its four-number code.

It fails when no indexed quad is whole in the frame, which takes a frame of very few stars.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.algebra import chord, cross, dot, insert_sorted, plus, row, unit
from ..base.jit import Array, helper, kernel
from ..base.storage import cached
from ..sky.catalogue import CATALOGUE_VERSION, Catalogue, load_catalogue, nearest
from .scene import Scene, rays

LIKELY = 240  # the rows of the agenda that solve nearly every frame that can be solved
_DEPTH = 80_000  # enough for a 5° field at the galactic poles
_MOST_NEIGHBOURS = 12
_CELLS = 48  # per unit of code
_SHAPE = (25, 43, 25, 50)  # cells along each number of the code
_CODE_SCALE = 32_000.0
_SIZE_STEPS = 36.0  # per e-fold of a quad's size, counted down from a chord of 1.5
_WIDEST_TOLERANCE = 0.04
_MOST_SPOTS = 100


class QuadIndex(NamedTuple):
    neighbours: Array  # (stars, 12): each guide star's nearest brighter ones
    start: Array  # each cell's first entry; within a cell, large quads come first
    member: Array  # the faintest star << 12, and three 4-bit places among its neighbours
    code: Array  # (entries, 4) int16
    size: Array  # uint8


@helper
def _shape(directions: Array, quad: Array) -> tuple[tuple[float, float, float, float], float]:
    """Put the farthest pair of `quad` first. Returns the code, before symmetries, and that pair's chord.

    With the other two stars at c and d, the code is their mean (x, y) and half their difference (x, y).
    """
    a, b, least = 0, 1, 2.0
    for i in range(4):
        for j in range(i + 1, 4):
            cosine = dot(row(directions, quad[i]), row(directions, quad[j]))
            if cosine < least:
                a, b, least = i, j, cosine
    quad[0], quad[a] = quad[a], quad[0]
    quad[1], quad[b] = quad[b], quad[1]
    first, second = row(directions, quad[0]), row(directions, quad[1])
    along = plus(second, -1.0, first)
    across, scale = cross(unit(plus(first, 1.0, second)), along), 0.5 / dot(along, along)
    mean = plus(row(directions, quad[3]), 1.0, row(directions, quad[2]))
    half = plus(row(directions, quad[3]), -1.0, row(directions, quad[2]))
    code = dot(mean, along) * scale, dot(mean, across) * scale, dot(half, along) * scale, dot(half, across) * scale
    return code, math.sqrt(0.5 / scale)


@helper
def _flipped(code: tuple[float, float, float, float], flips: int) -> tuple[float, float, float, float]:
    """Bit 0 swaps the farthest pair, bit 1 mirrors, and bit 2 swaps the other pair."""
    x, y, swap = 1.0 - 2.0 * (flips & 1), 1.0 - (flips & 2), 1.0 - 0.5 * (flips & 4)
    return code[0] * x, code[1] * y, code[2] * x * swap, code[3] * y * swap


@helper
def _canonical(code: tuple[float, float, float, float]) -> int:
    """The flips that make the first three numbers of a code positive."""
    return (code[0] < 0) + 2 * (code[1] < 0) + 4 * ((code[2] < 0) != (code[0] < 0))


@helper
def _step(value: float, axis: int) -> int:
    return max(0, min(_SHAPE[axis] - 1, int((value + 0.52 * (axis == 3)) * _CELLS)))


@helper
def _cell(a: int, b: int, c: int, d: int) -> int:
    return ((a * _SHAPE[1] + b) * _SHAPE[2] + c) * _SHAPE[3] + d


@helper
def _size_step(size: float) -> int:
    return max(0, min(255, int(_SIZE_STEPS * math.log(1.5 / size))))


@helper
def _unpack(neighbours: Array, member: int, quad: Array) -> None:
    quad[0] = member >> 12
    for k in range(3):
        quad[k + 1] = neighbours[quad[0], (member >> (4 * k)) & 15]


@kernel
def _enumerate(catalogue: Catalogue, neighbours: Array, member: Array, code: Array, key: Array) -> int:
    """List every quad with its code and its sorting key (cell, then size)."""
    guide, found = np.zeros(len(neighbours), np.bool_), np.empty(len(neighbours), np.int64)
    chords, ranks, quad = np.empty(20), np.empty(20, np.int64), np.empty(4, np.int64)
    count = 0
    for star in range(len(neighbours)):
        near = nearest(catalogue, star, star, chords, ranks, found)
        # A star very close to a brighter one is not seen apart by the cameras that reach its magnitude.
        guide[star] = near == 0 or chords[0] > 0.06 / math.sqrt(star + 100.0)
        wanted = 0 if not guide[star] else _MOST_NEIGHBOURS if star < 6_000 else 9 if star < 20_000 else 7
        kept = 0
        for other in ranks[:near]:
            if guide[other] and kept < wanted:
                neighbours[star, kept] = other
                kept += 1
        for c in range(kept):
            for b in range(c):
                for a in range(b):
                    member[count] = packed = star << 12 | c << 8 | b << 4 | a
                    _unpack(neighbours, packed, quad)
                    raw, size = _shape(catalogue.direction, quad)
                    if size < 1.3:
                        w, x, y, z = _flipped(raw, _canonical(raw))
                        code[count, 0], code[count, 1] = w * _CODE_SCALE, x * _CODE_SCALE
                        code[count, 2], code[count, 3] = y * _CODE_SCALE, z * _CODE_SCALE
                        key[count] = _cell(_step(w, 0), _step(x, 1), _step(y, 2), _step(z, 3)) << 8 | _size_step(size)
                        count += 1
    return count


def _build() -> dict[str, Array]:
    room = 6_000 * math.comb(_MOST_NEIGHBOURS, 3) + 14_000 * math.comb(9, 3) + _DEPTH * math.comb(7, 3)
    neighbours = np.zeros((_DEPTH, _MOST_NEIGHBOURS), np.int32)
    member, code, key = np.empty(room, np.int32), np.empty((room, 4), np.int16), np.empty(room, np.int32)
    order = np.argsort(key[: _enumerate(load_catalogue(), neighbours, member, code, key)]).astype(np.int32)
    key = key[order]
    start = np.searchsorted(key, np.arange(math.prod(_SHAPE) + 1, dtype=np.int32) << 8).astype(np.int32)
    return QuadIndex(neighbours, start, member[order], code[order], key.astype(np.uint8))._asdict()


@cache
def quad_index() -> QuadIndex:
    return QuadIndex(**cached(f"quad-1.{CATALOGUE_VERSION}", _build))


@cache
def _agenda(spots: int) -> Array:
    """Rows of (spot, its farthest neighbour to use), likeliest first. Together they hold every quad once."""
    spot, farthest = np.tril_indices(spots, -1)
    order = np.argsort((spot + 1) * np.maximum(farthest, 6) ** 2, kind="stable")
    return np.column_stack([spot, farthest])[order[farthest[order] >= 2]]


def agenda_for(scene: Scene) -> Array:
    return _agenda(min(len(scene.points), _MOST_SPOTS))


@helper
def _look_up(
    index: QuadIndex,
    stars: Array,
    scene: Scene,
    seen: Array,
    band: int,
    quad: Array,
    deepest: float,
    proposals: Array,
    count: int,
) -> int:
    """Append the indexed quads that look like `quad`, at any focal length in `band`."""
    raw, size = _shape(seen, quad)
    focal, shortest, longest = row(scene.focals, band)
    variance = radius2 = 0.0
    for spot in quad[:4]:
        variance += 0.125 * (scene.points[spot, 2] + scene.points[spot, 4])
        radius2 += 0.25 * (scene.points[spot, 0] ** 2 + scene.points[spot, 1] ** 2)
    tolerance = 2.5 * math.sqrt(variance + scene.floor) / (size * focal) + scene.warp * (0.1 + 0.6 * radius2)
    if not tolerance < _WIDEST_TOLERANCE:
        return count
    largest, smallest = _size_step(size * focal / shortest), _size_step(size * focal / longest)
    start, sizes, codes = index.start, index.size, index.code
    for flips in range(8):
        w, x, y, z = _flipped(raw, flips)
        if min(w, x, y) < -tolerance:
            continue
        for a in range(_step(w - tolerance, 0), _step(w + tolerance, 0) + 1):
            for b in range(_step(x - tolerance, 1), _step(x + tolerance, 1) + 1):
                for c in range(_step(y - tolerance, 2), _step(y + tolerance, 2) + 1):
                    for cell in range(
                        _cell(a, b, c, _step(z - tolerance, 3)), _cell(a, b, c, _step(z + tolerance, 3)) + 1
                    ):
                        for entry in range(start[cell], start[cell + 1]):
                            if sizes[entry] > smallest or count == len(proposals):
                                break
                            miss = (codes[entry, 0] / _CODE_SCALE - w) ** 2 + (codes[entry, 1] / _CODE_SCALE - x) ** 2
                            miss += (codes[entry, 2] / _CODE_SCALE - y) ** 2 + (codes[entry, 3] / _CODE_SCALE - z) ** 2
                            if sizes[entry] >= largest and miss < 1.5 * tolerance**2:
                                member = index.member[entry]
                                count += _propose(
                                    index, stars, member, quad, flips, deepest * (size * focal) ** 2, proposals[count]
                                )
    return count


@helper
def _propose(
    index: QuadIndex, stars: Array, member: int, quad: Array, flips: int, deepest: float, proposal: Array
) -> bool:
    """Pair the spots with an indexed quad's stars, unless those are too faint for a frame at that scale."""
    found = quad[4:]
    _unpack(index.neighbours, member, found)
    raw, size = _shape(stars, found)
    flips ^= _canonical(raw)
    for k in range(4):
        proposal[k, 0], proposal[k, 1] = quad[k], found[k ^ (flips & 1 if k < 2 else flips >> 2)]
    return (member >> 12) * size**2 < deepest


@kernel
def search(index: QuadIndex, stars: Array, scene: Scene, agenda: Array, done: int) -> tuple[Array, int]:
    """Work through the agenda from `done`, and pause once there is something to verify."""
    points, (left, top, right, bottom) = scene.points[:_MOST_SPOTS], scene.bounds
    seen = [rays(points, scene.focals[band, 0]) for band in range(len(scene.focals))]
    proposals, quad = np.empty((256, 4, 2), np.int64), np.empty(8, np.int64)  # four spots, then four stars
    chords, near = np.empty(len(points)), np.empty(len(points), np.int64)
    count, patience, work = 0, 1 + done // 8, 0
    while done < len(agenda) and count < min(patience, 128) and work < 5000:
        spot, farthest = agenda[done, 0], agenda[done, 1]
        kept = 0
        for other in range(spot):
            distance = chord(row(seen[0], spot), row(seen[0], other))
            kept = insert_sorted(chords[: farthest + 1], near, kept, distance, other)
        # Few frames show fewer than a fifth of the stars that an average field of their size holds.
        stars_in_frame = 20.0 + 5.0 * (spot if scene.ranked else len(scene.points))
        deepest = stars_in_frame * 4.0 * math.pi * (1.0 + scene.reach**2) / ((right - left) * (bottom - top))
        for b in range(farthest):
            for a in range(b):
                for band in range(len(seen)):
                    quad[0], quad[1], quad[2], quad[3] = spot, near[a], near[b], near[farthest]
                    count = _look_up(index, stars, scene, seen[band], band, quad, deepest, proposals, count)
                    work += 1
        done += 1
    return proposals[:count], done


def propose(scene: Scene, start: int = 0, stop: int | None = None) -> Iterator[Array]:
    """Batches of proposals from a stretch of the agenda."""
    index, stars = quad_index(), load_catalogue().direction
    agenda = agenda_for(scene)[:stop]
    while start < len(agenda):
        proposals, start = search(index, stars, scene, agenda, start)
        yield proposals
