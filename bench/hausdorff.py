"""The Hausdorff paper's sweeps of roll and scale in a 6° field: its L1 and L2 distances, and our method."""

import common  # isort: skip

import argparse
import math
from functools import cache

import numpy as np

from startracker_ros import Camera, Tracker
from startracker_ros.base.algebra import matrix_of
from startracker_ros.sim.motions import pointed
from startracker_ros.sim.star_camera import StarCamera
from startracker_ros.sky.catalogue import cone, depth_of, load_catalogue

FOV_DEG, SIDE, MAGNITUDE, NOISE_PX = 6.0, 1024, 6.95, 0.5
CAMERA, FEWEST_STARS = Camera.from_fov(SIDE, SIDE, FOV_DEG), 5
SET_RAD, PATCH_RAD = math.radians(FOV_DEG / math.sqrt(2)), math.radians(17)  # the field's corners; as 30°×30°
# By roll in degrees and scale: what the paper says of L1. It finds that L2 works at all of them.
PAPER = {
    (0, 1): "works",
    (0.5, 1): "works",
    (1, 1): "works",
    (1.5, 1): "weakens",
    (2, 1): "all but fails",
    (5, 1): "fails",
    (45, 1): "fails",
    (180, 1): "fails",
    (0, 1.05): "weakens",
    (0, 1.1): "weakens",
    (0, 1.15): "weakens",
    (0, 2): "",
    (0, 3): "",
    (0, 4): "",
}


def centred_on(star, roll_deg=0.0):
    x, y, z = load_catalogue().direction[star]
    return pointed(CAMERA, math.degrees(math.atan2(y, x)), math.degrees(math.asin(z)), roll_deg)


@cache
def offsets_of(star):
    """A star's neighbours as the camera would see them with north up, in pixels from that star."""
    stars = load_catalogue().direction
    near = cone(stars[star], SET_RAD, depth_of(MAGNITUDE))
    return CAMERA.project(stars[near[near != star]] @ centred_on(star)) - CAMERA.centre


def l1_members(offsets):
    return offsets


def l2_members(offsets):
    distances = np.hypot(*offsets.T)[:, None]
    return distances / distances.min()


def nearest_set(members_of, offsets, candidates):
    """The candidate whose set is the least mean distance from the members of the spot's."""
    seen = members_of(offsets)[:, None]
    return min(candidates, key=lambda star: np.abs(seen - members_of(offsets_of(star))).sum(2).min(1).mean())


def row(roll_deg, scale, lists):
    """Scale is that of the image: the same sky on more pixels. Our method is not told the field of view."""
    side, rng, right = round(scale * SIDE), np.random.default_rng(0), []
    simulator, stars = StarCamera(Camera.from_fov(side, side, FOV_DEG)), load_catalogue().direction
    while len(right) < lists:
        star = rng.integers(depth_of(MAGNITUDE))
        truth = centred_on(star, roll_deg)
        pixels, flux = simulator.list_stars(truth, MAGNITUDE, NOISE_PX, noise_magnitude=0.0)
        if len(pixels) < FEWEST_STARS:
            continue
        centre = np.hypot(*(pixels - simulator.camera.centre).T).argmin()
        offsets = np.delete(pixels, centre, 0) - pixels[centre]
        patch = [each for each in cone(stars[star], PATCH_RAD, depth_of(MAGNITUDE)).tolist() if len(offsets_of(each))]
        ours = Tracker(method="hausdorff").solve_stars(pixels, flux, size=(side, side))
        good = ours.solved and common.is_right(matrix_of(ours.quaternion_xyzw), truth, FOV_DEG)
        papers = [nearest_set(members_of, offsets, patch) == star for members_of in (l1_members, l2_members)]
        right.append((*papers, good, ours.solved and not good))
    *shares, wrong = np.sum(right, 0)
    return f"{roll_deg:g}°", f"{scale:g}", PAPER[roll_deg, scale], *(f"{n / lists:.1%}" for n in shares), wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=300, help="in each row")
    lists = parser.parse_args().lists
    headings = ["Roll", "Scale", "L1, the paper says", "L1", "L2", "`hausdorff`", "Wrong"]
    common.print_table(headings, (row(*each, lists) for each in PAPER))


if __name__ == "__main__":
    main()
