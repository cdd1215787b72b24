"""Each identification method's success beside tetra3rs's, and the LSH paper's table."""

import common  # isort: skip

import argparse
import math
import sys
import time
from collections import Counter

import numpy as np

from startracker_ros import Tracker, read_image
from startracker_ros.base.algebra import matrix_of
from startracker_ros.identify import lsh
from startracker_ros.reports.page import page
from startracker_ros.settings import METHODS
from startracker_ros.sim.star_camera import StarCamera
from startracker_ros.sky.catalogue import depth_of, load_catalogue

SIZE, FOV_DEG, PEER = (2048, 2048), 14.5, "tetra3rs"
SWEEPS = {
    "position noise (px)": ("noise_px", (0.3, 2, 5, 8)),
    "magnitude noise": ("noise_magnitude", (0.1, 0.5, 1.0)),
    "false stars": ("false_stars", (0, 5, 20, 50)),
    "stars in the list": ("count", (5, 6, 8, 12)),
}


def attempt(method, pixels, flux, noise_px):
    """icrs_from_camera or None. Both sides are told of large noise."""
    if method == PEER:
        loose = {"match_radius": 0.02, "match_max_error": 0.005} if noise_px > 1 else {}
        result = common.peer_solve(np.column_stack([pixels - common.TRACKER.centre, flux]), *SIZE, FOV_DEG, **loose)
        return np.array(result.rotation_matrix_icrs_to_camera, float).T if result else None
    solution = Tracker(fov_deg=FOV_DEG, method=method, sigma_px=noise_px * (noise_px > 1)).solve_stars(
        pixels, flux, size=SIZE
    )
    return matrix_of(solution.quaternion_xyzw) if solution.solved else None


def sweeps(lists):
    wrong = Counter()
    with page(common.PICTURES / "methods.png", f"Lists solved, of {lists} at each point", (12, 3.4)) as figure:
        for axis, (label, (name, values)) in zip(figure.subplots(1, 4, sharey=True), SWEEPS.items(), strict=True):
            for marker, method in zip("osv^<>x", (*METHODS, PEER), strict=True):
                shares = []
                for value in values:
                    conditions, right = {} if name == "count" else {name: value}, 0
                    for truth, pixels, flux in common.star_lists(
                        StarCamera(common.TRACKER), np.random.default_rng(0), lists, **conditions
                    ):
                        kept = slice(value if name == "count" else None)
                        answer = attempt(method, pixels[kept], flux[kept], conditions.get("noise_px", 0.3))
                        right += (good := answer is not None and common.is_right(answer, truth, FOV_DEG))
                        wrong[method] += answer is not None and not good
                    shares.append(100 * right / lists)
                print(label, method, np.round(shares), file=sys.stderr, flush=True)
                axis.plot(
                    values, shares, marker=marker, label=method, linestyle="--" if method == PEER else "-", alpha=0.8
                )
            axis.set_xlabel(label)
        figure.axes[0].set_ylabel("% right")
        figure.axes[0].legend()
    return wrong


def real_frames(method):
    entries = [
        each
        for each in common.real_frames(common.REAL_SKY)
        if each["kind"] == "sky" and (method != "cnn" or each["hfov_deg"] > 12)
    ]
    solutions = [Tracker(fov_deg=each["fov_deg"], method=method).solve(read_image(each["path"])) for each in entries]
    right = sum(
        each.solved and common.points_right(entry, each.ra_deg, each.dec_deg)
        for entry, each in zip(entries, solutions, strict=True)
    )
    return f"{right} of {len(entries)}"


def clean_time_ms(method):
    tracker = Tracker(fov_deg=FOV_DEG, method=method)
    lists = common.star_lists(StarCamera(common.TRACKER), np.random.default_rng(0), 40)
    return f"{np.median([tracker.solve_stars(pixels, flux, size=SIZE).time_ms for _, pixels, flux in lists]):.2g}"


def hash_tables():
    """The paper's set-up: stars to magnitude 7, sets within 5°, and a pixel of 12°/1024."""
    catalogue, rows = load_catalogue(), []
    for pixels in (1, 2, 3):
        delta = pixels * math.radians(12 / 1024)
        stars, angles = lsh.ordered_sets(catalogue, depth_of(7.0), math.radians(5), delta)
        for key_angles in (1, 2, 3, 4):
            table, shifts = lsh.file_sets(stars, angles, key_angles), lsh.key_shifts(key_angles)
            holders = np.unique(lsh.neighbouring_keys(angles, shifts), return_counts=True)[1]
            sets = [catalogue.direction[each] for each in stars[::40]]
            lsh.look_up(table, sets[0], 3, delta, key_angles, (1.0, 1.0))
            start = time.perf_counter()
            for directions in sets:
                lsh.look_up(table, directions, 3, delta, key_angles, (1.0, 1.0))
            each_us, size_kb = (
                1e6 * (time.perf_counter() - start) / len(sets),
                (table.start.nbytes + table.entry.nbytes) / 1000,
            )
            rows.append(
                (
                    pixels,
                    key_angles,
                    f"{np.mean(holders > 1):.2%}",
                    holders.max(),
                    f"{holders.mean():.4f}",
                    f"{size_kb:.0f}",
                    f"{each_us:.0f}",
                )
            )
    common.print_table(["Δ, px", "N", "Keys that collide", "Most on one key", "Mean probes", "kB", "µs"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=30, help="at each point of a curve")
    lists = parser.parse_args().lists
    hash_tables()
    wrong = sweeps(lists)
    rows = [(method, clean_time_ms(method), real_frames(method), wrong[method]) for method in METHODS]
    common.print_table(
        ["Method", "Clean list, ms", "Real frames", "Wrong in the sweeps"], [*rows, (PEER, "", "", wrong[PEER])]
    )


if __name__ == "__main__":
    main()
