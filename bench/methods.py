"""Each identification method's success beside tetra3rs's."""

import common  # isort: skip

import argparse
import sys
from collections import Counter

import numpy as np

from startracker_ros import Tracker, read_image
from startracker_ros.base.algebra import matrix_of
from startracker_ros.reports.page import page
from startracker_ros.settings import METHODS
from startracker_ros.sim.star_camera import StarCamera

SIZE, FOV_DEG, PEER = (2048, 2048), 14.5, "tetra3rs"
TIME_LIMIT_S = 0.25  # for every solver in the sweeps, which are mostly failures at their far ends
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
        centroids = np.column_stack([pixels - common.TRACKER.centre, flux])
        result = common.peer_solve(centroids, *SIZE, FOV_DEG, TIME_LIMIT_S, **loose)
        return np.array(result.rotation_matrix_icrs_to_camera, float).T if result else None
    tracker = Tracker(fov_deg=FOV_DEG, method=method, sigma_px=noise_px * (noise_px > 1), time_limit_s=TIME_LIMIT_S)
    solution = tracker.solve_stars(pixels, flux, size=SIZE)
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
                print(label, method, np.round(shares, 1), file=sys.stderr, flush=True)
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=300, help="at each point of a curve")
    lists = parser.parse_args().lists
    wrong = sweeps(lists)
    rows = [(method, clean_time_ms(method), real_frames(method), wrong[method]) for method in METHODS]
    common.print_table(
        ["Method", "Clean list, ms", "Real frames", "Wrong in the sweeps"], [*rows, (PEER, "", "", wrong[PEER])]
    )


if __name__ == "__main__":
    main()
