"""The one verifier. It grows each proposal into a full set of matches, and accepts on the evidence alone."""

import math
from typing import NamedTuple

import numpy as np

from ..base.algebra import (
    Vector,
    chord,
    cross,
    dot,
    finite,
    invert,
    row,
    triad,
    unit,
)
from ..base.jit import Array, helper, kernel, maker
from ..optics.plate import (
    ANY_ROTATION_RAD,
    PARAMETERS,
    WITH_LENS,
    Pairs,
    Plate,
    chi_square,
    new_prior,
    noise_floor,
    place,
    refine,
    scatter_of,
)
from ..sky.catalogue import Catalogue, apparent
from .evidence import log_assignment, log_room, off_line
from .field import Field, field_of
from .scene import Scene

SEED = 4  # a proposal is (4, 2): four spots, each with the rank of its star
_GATE = 14.0  # χ² beyond which a spot is not its star
_OVERWHELMING = 70.0  # log odds that a fit caught on a mismatched star does not reach
_MIRRORED = 0.1  # prior chance of a mirrored frame
# An attitude is of no use unless 3.5 sigma stay within 1% of the field and 1° of roll.
_WORST_CENTRE, _WORST_ROLL = 0.01 / 3.5, math.radians(1.0) / 3.5


class Verdict(NamedTuple):
    log_odds: float
    settled: bool  # false: so many spots are left over that a nearby attitude may explain more of them
    spot: Array  # indices into the scene
    points: Array  # those rows of it
    star: Array  # ranks
    direction: Array  # apparent, with unresolved companions blended in
    lens: Array
    mirrored: bool


@maker
def _align(catalogue: Catalogue, scene: Scene, seed: Array) -> tuple[Array, float]:
    """The rotation (a reflection, if mirrored) and focal length that lay a proposal's widest pair on its stars."""
    points, stars = scene.points, catalogue.direction
    a, b, widest = 0, 1, 0.0
    for i in range(SEED):
        for j in range(i):
            span = chord(row(stars, seed[i, 1]), row(stars, seed[j, 1]))
            if span > widest:
                a, b, widest = i, j, span
    ax, ay, bx, by = points[seed[a, 0], 0], points[seed[a, 0], 1], points[seed[b, 0], 0], points[seed[b, 0], 1]
    focal = math.hypot(bx - ax, by - ay) / widest
    for _ in range(5):
        focal *= chord(unit((ax, ay, focal)), unit((bx, by, focal))) / widest
    true_a, true_b, agreement = row(stars, seed[a, 1]), row(stars, seed[b, 1]), 0.0
    for i in range(SEED):
        side = (bx - ax) * (points[seed[i, 0], 1] - ay) - (by - ay) * (points[seed[i, 0], 0] - ax)
        agreement += side * dot(cross(true_a, true_b), row(stars, seed[i, 1]))
    return triad(unit((ax, ay, focal)), unit((bx, by, focal)), true_a, true_b, math.copysign(1.0, agreement)), focal


@helper
def _pair(scene: Scene, pairs: Pairs, slot: int, spot: int, star: Vector) -> None:
    for k in range(5):
        pairs.points[slot, k] = scene.points[spot, k]
    pairs.stars[slot, 0], pairs.stars[slot, 1], pairs.stars[slot, 2] = star


@maker
def _match(scene: Scene, field: Field, plate: Plate, floor: float, pairs: Pairs, chosen: Array) -> int:
    """Pair each star with the likeliest free spot, unless chance explains that spot as well.

    `chosen` receives rows of the spots, the stars' places among those in the frame, and their ranks.
    """
    points, (left, top, right, bottom) = scene.points, scene.bounds
    focal, slope = math.exp(plate.lens[0]) / scene.reach, np.empty((2, PARAMETERS))
    free_x, vaguest = np.empty(len(points), np.float32), 0.0
    for i in range(len(points)):
        free_x[i], vaguest = points[i, 0], max(vaguest, points[i, 2])
    count = in_frame = 0
    for j in range(len(field.rank)):
        x, y = place(plate.rotation, plate.lens, focal, row(field.direction, j), slope)
        xx, xy, yy = scatter_of(slope, plate.spread, WITH_LENS)
        xx, yy = xx + floor, yy + floor
        width = math.sqrt(_GATE * (xx + vaguest))
        best, best_odds, low, high = -1, 1.0, np.float32(x - width), np.float32(x + width)
        for i in range(len(points)):
            if (free_x[i] > low) & (free_x[i] < high):
                a, b, c = xx + points[i, 2], xy + points[i, 3], yy + points[i, 4]
                misfit = chi_square(points[i, 0] - x, points[i, 1] - y, a, b, c)
                if misfit < _GATE:
                    density = math.exp(-0.5 * misfit) / (2.0 * math.pi * math.sqrt(a * c - b * b))
                    odds = density * scene.searched / (3.0 * (max(i, in_frame) + 1))
                    if odds > best_odds:
                        best, best_odds = i, odds
        if best >= 0:
            _pair(scene, pairs, count, best, row(field.direction, j))
            chosen[0, count], chosen[1, count], chosen[2, count], free_x[best] = best, in_frame, field.rank[j], np.inf
            count += 1
            if count == len(points):
                break
        in_frame += best >= 0 or (left < x < right and top < y < bottom)
    return count


@maker
def _grow(
    catalogue: Catalogue, scene: Scene, plate: Plate, prior: Plate, pairs: Pairs, chosen: Array, count: int
) -> tuple[float, int]:
    """Match and refit until no more stars join. Returns the log odds and the number of matches."""
    lost, fewest = count > 0, max(count, 1)
    field = field_of(catalogue, scene, plate, len(scene.points) + 32 + len(scene.points) // 8)
    floor = gate_floor = scene.floor
    log_density, freedom, least = 0.0, 0.0, (0.05 * scene.pixel) ** 2
    for _ in range(8):
        before, count = count, _match(scene, field, plate, gate_floor, pairs, chosen)
        if count < fewest:
            return -math.inf, 0
        log_density, freedom = refine(plate, prior, pairs, count, floor, WITH_LENS, scene.reach)
        if freedom > 2.5:
            floor = min(noise_floor(pairs, count, freedom, floor, least), 9.0 * scene.floor)
            gate_floor = max(floor * (1.5 + 8.0 / freedom), 0.15 * scene.floor)
        if not finite(log_density) or count <= before or count >= 0.95 * len(scene.points):
            break
    log_density, freedom = refine(plate, prior, pairs, count, floor, WITH_LENS, scene.reach)
    if not finite(log_density):
        return -math.inf, 0

    if lost:
        width = (scene.bounds[2] - scene.bounds[0]) * scene.reach * math.exp(-plate.lens[0])
        vague = max(plate.spread[0, 0], plate.spread[1, 1]) > (_WORST_CENTRE * width) ** 2
        noise = floor + 0.5 * (pairs.points[0, 2] + pairs.points[0, 4])
        if vague or plate.spread[2, 2] > _WORST_ROLL**2 or off_line(pairs.points, count) < 16.0 * noise:
            return -math.inf, 0
        # Half of all lenses are taken not to distort at all. The Savage-Dickey ratio gives their odds.
        straight = (
            scene.lens_sigma[1]
            / math.sqrt(plate.spread[4, 4])
            * math.exp(-0.5 * plate.lens[1] ** 2 / plate.spread[4, 4])
        )
        log_density += math.log(0.5 + 0.5 * straight)
    fitted_noise = min(0.0, 0.5 * math.log(math.pi / max(freedom, 1.0)) - math.log(4.0))  # the price of choosing it
    chance = log_room(scene.points, chosen[0], count, scene.searched) + log_assignment(
        chosen[0], chosen[1], count, fewest
    )
    return log_density + fitted_noise + chance, count


@kernel
def verify(catalogue: Catalogue, scene: Scene, proposals: Array, expected: Plate, needed: float) -> Verdict:
    """The best proposal whose log odds reach `needed`, or the first that is `settled`. If none, `spot` is empty.

    With no proposals, `expected` (an estimate with its covariance) is the one hypothesis.
    """
    size = max(len(scene.points), SEED)
    pairs, chosen = Pairs(np.empty((size, 5)), np.empty((size, 3)), np.empty((size, 2))), np.empty((3, size), np.int64)
    best = Verdict(-math.inf, False, chosen[0, :0], pairs.points[:0], chosen[2, :0], pairs.stars, expected.lens, False)
    for attempt in range(max(1, len(proposals))):
        lens, seeds = np.zeros(PARAMETERS - 3), SEED * (len(proposals) > 0)
        if seeds:
            seed = proposals[attempt]
            rotation, focal = _align(catalogue, scene, seed)
            if not scene.focals[-1, 1] < focal < scene.focals[0, 2]:
                continue
            lens[0] = math.log(focal * scene.reach)
            plate = Plate(rotation, lens, np.empty((PARAMETERS, PARAMETERS)))
            prior = new_prior(rotation, ANY_ROTATION_RAD, lens, scene.lens_sigma)
            if len(scene.focals) == 1:
                prior.lens[0] = 0.0
            for i in range(SEED):
                _pair(scene, pairs, i, seed[i, 0], apparent(catalogue, seed[i, 1], scene.years, scene.velocity_c))
            misfit = 0.0 * refine(plate, prior, pairs, SEED, scene.floor, WITH_LENS, scene.reach)[0]
            for i in range(SEED):
                xx, xy, yy = pairs.points[i, 2] + scene.floor, pairs.points[i, 3], pairs.points[i, 4] + scene.floor
                misfit += chi_square(pairs.residual[i, 0], pairs.residual[i, 1], xx, xy, yy)
            if not misfit < _GATE:
                continue
        else:
            plate = Plate(expected.rotation.copy(), expected.lens.copy(), expected.spread.copy())
            prior = Plate(expected.rotation.copy(), expected.lens.copy(), expected.spread.copy())
            invert(prior.spread, PARAMETERS)
        log_odds, count = _grow(catalogue, scene, plate, prior, pairs, chosen, seeds)
        mirrored = dot(cross(row(plate.rotation, 0), row(plate.rotation, 1)), row(plate.rotation, 2)) < 0.0
        if seeds:
            log_odds += math.log(_MIRRORED if mirrored else 1.0 - _MIRRORED)
        if log_odds >= needed:
            settled = count >= 0.75 * len(scene.points) or log_odds > _OVERWHELMING
            spot, star, needed = chosen[0, :count].copy(), chosen[2, :count].copy(), log_odds
            points, directions = pairs.points[:count].copy(), pairs.stars[:count].copy()
            best = Verdict(log_odds, settled, spot, points, star, directions, plate.lens, mirrored)
            if settled:
                break
    return best
