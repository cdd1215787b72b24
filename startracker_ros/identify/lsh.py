"""Locality-sensitive hashing of ordered star point sets.

A star's set is its three nearest neighbours: the nearest first, then the others clockwise. Its angles are
quantised in steps of Δ, and the star is filed under all 3^N keys within one step of its first N angles,
so a noisy set is found with one look-up.

"Nearest" depends on how faint one looks, so sets are filed for a ladder of limiting magnitudes, and a
frame tries several cuts of its own list. It fails when false or missing stars change every neighbourhood.
"""

import math
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.algebra import chord, cross, dot, insert_sorted, plus, row
from ..base.index_cache import cached
from ..base.jit import Array, helper, kernel
from ..sky.catalogue import Catalogue, load_catalogue, nearest
from .distances import rounded_share
from .scene import Scene, rays

ANGLES = 6  # in a set: to each neighbour in turn, and from it to the next
_STARS_PER_FRAME = (6, 8, 10, 12.5, 15, 18, 22, 27, 33, 42)
_CRC32 = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])


class HashTable(NamedTuple):
    stars: Array  # (sets, 4): the centre and its ordered neighbours
    angles: Array  # (sets, 6), in units of Δ
    start: Array  # each bucket's first entry
    entry: Array  # a set's row


@helper
def _describe(directions: Array, members: Array, handedness: float, delta: float, angles: Array) -> None:
    """Put the last two `members` in clockwise order from the nearest neighbour, and measure the set."""
    centre = row(directions, members[0])
    first, bearing = plus(row(directions, members[1]), -1.0, centre), 0.0
    for k in (2, 3):
        offset = plus(row(directions, members[k]), -1.0, centre)
        bearing = (
            math.atan2(handedness * dot(cross(first, offset), centre), dot(first, offset)) % (2 * math.pi) - bearing
        )
    if bearing < 0.0:
        members[2], members[3] = members[3], members[2]
    for k in range(3):
        neighbour = row(directions, members[k + 1])
        angles[2 * k] = chord(centre, neighbour) / delta
        angles[2 * k + 1] = chord(neighbour, row(directions, members[(k + 1) % 3 + 1])) / delta


@helper
def _key(angles: Array, scale: float, shift: Array) -> int:
    """CRC-32 of the first angles as 16-bit whole numbers of Δ, each moved by its `shift`."""
    crc = 0xFFFFFFFF
    for k in range(len(shift)):
        quantum = (int(angles[k] * scale) + shift[k]) & 0xFFFF
        for byte in (quantum & 0xFF, quantum >> 8):
            crc = _CRC32[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF


@kernel
def ordered_sets(catalogue: Catalogue, depth: int, radius: float, delta: float) -> tuple[Array, Array]:
    """The sets, and their angles, of the `depth` brightest stars that have three neighbours within `radius`."""
    stars, angles, count = np.empty((depth, 4), np.int64), np.empty((depth, ANGLES)), 0
    chords, found = np.empty(3), np.empty(depth, np.int64)
    for star in range(depth):
        stars[count, 0] = star
        if nearest(catalogue, star, depth, chords, stars[count, 1:], found) == 3 and chords[2] < radius:
            _describe(catalogue.direction, stars[count], 1.0, delta, angles[count])
            count += 1
    return stars[:count], angles[:count]


@kernel
def neighbouring_keys(angles: Array, shifts: Array) -> Array:
    keys = np.empty((len(angles), len(shifts)), np.uint32)
    for i in range(len(angles)):
        for j in range(len(shifts)):
            keys[i, j] = _key(angles[i], 1.0, shifts[j])
    return keys


def key_shifts(key_angles: int) -> Array:
    return np.array(list(product((-1, 0, 1), repeat=key_angles)))


def file_sets(stars: Array, angles: Array, key_angles: int) -> HashTable:
    keys = neighbouring_keys(angles, key_shifts(key_angles)).ravel()
    buckets = keys % np.uint32(len(keys) | 1)
    start = np.r_[0, np.cumsum(np.bincount(buckets, minlength=len(keys) | 1))].astype(np.int32)
    entry = (np.argsort(buckets, kind="stable") // 3**key_angles).astype(np.int32)
    return HashTable(stars.astype(np.int32), angles.astype(np.float32), start, entry)


@lru_cache(maxsize=2)
def hash_table(rung: int, share: float, delta: float, key_angles: int) -> HashTable:
    def build() -> dict[str, Array]:
        radius, depths = (
            0.75 * math.sqrt(4 * math.pi * share),
            {min(round(n / share), 80_000) for n in _STARS_PER_FRAME},
        )
        layers = [ordered_sets(load_catalogue(), depth, radius, delta) for depth in sorted(depths)]
        stars, first = np.unique(np.concatenate([stars for stars, _ in layers]), axis=0, return_index=True)
        return file_sets(stars, np.concatenate([angles for _, angles in layers])[first], key_angles)._asdict()

    return HashTable(**cached(f"lsh-{rung}-{delta:.3e}-{key_angles}", build))


@kernel
def look_up(
    table: HashTable, seen: Array, choices: int, delta: float, key_angles: int, scales: tuple[float, float]
) -> Array:
    """Proposals from each spot with every three of its `choices` nearest, at each scale and both parities."""
    proposals, count = np.empty((256, 4, 2), np.int64), 0
    chords, near, members = np.empty(choices), np.empty(choices, np.int64), np.empty(4, np.int64)
    angles, no_shift = np.empty(ANGLES), np.zeros(key_angles, np.int64)
    for spot in range(len(seen)):
        kept = 0
        for other in range(len(seen)):
            if other != spot:
                kept = insert_sorted(chords, near, kept, chord(row(seen, spot), row(seen, other)), other)
        for b in range(kept - 1 if kept == choices else 0):
            for variant in range(2 * b):
                members[0], members[1], members[2], members[3] = spot, near[variant >> 1], near[b], near[choices - 1]
                _describe(seen, members, 1.0 - 2.0 * (variant & 1), delta, angles)
                scale, step, latest = scales[0], 0.5 / (chords[choices - 1] / delta + 1.0), -1
                while scale <= scales[1]:
                    bucket = _key(angles, scale, no_shift) % (len(table.start) - 1)
                    for found in table.entry[table.start[bucket] : table.start[bucket + 1]]:
                        miss = 0.0
                        for k in range(ANGLES):
                            miss = max(miss, abs(table.angles[found, k] - scale * angles[k]))
                        if miss < 1.5 and found != latest and count < len(proposals):
                            for k in range(4):
                                proposals[count, k, 0], proposals[count, k, 1] = members[k], table.stars[found, k]
                            count, latest = count + 1, found
                    scale += step
    return proposals[:count]


def propose(scene: Scene, delta_px: float, key_angles: int) -> Iterator[Array]:
    focal, shortest, longest = scene.focals[0].tolist()
    if delta_px:
        delta = float(f"{delta_px * scene.pixel / focal:.3e}")
    else:  # about twice the noise of an angle, on a ladder so that like cameras share a table
        delta = 2.0 ** round(math.log2(3 * math.sqrt(scene.floor + scene.stated_variance) / focal))
    table = hash_table(*rounded_share(scene.sky_share), delta, key_angles)
    seen = rays(scene.points, focal)
    cuts = [n for n in (24, 16, 11, 32, 8, 20, 13, 44, 6, 60, 5) if n < len(seen) and scene.ranked]
    for choices in (3, 4, 5):
        for cut in [len(seen), *cuts] if len(seen) < 44 else [*cuts, len(seen)]:
            yield look_up(table, seen[:cut], choices, delta, key_angles, (focal / longest, focal / shortest))
