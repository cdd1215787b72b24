"""The methods' own ideas work, and are not merely rescued by the search's many other tries."""

import numpy as np
import pytest
from support import LIST_CAMERA, lists

from startracker_ros.identify import cnn, lsh
from startracker_ros.identify.scene import make_scene
from startracker_ros.records import Spots
from startracker_ros.sky.catalogue import load_catalogue
from startracker_ros.sky.epoch import Epoch


@pytest.mark.parametrize("key_angles", [2, 3, 5])
def test_one_lsh_look_up_finds_a_set_whose_angles_noise_moved_into_the_next_quantum(key_angles):
    catalogue, delta, rng = load_catalogue(), 2e-4, np.random.default_rng(0)
    stars, angles = lsh.ordered_sets(catalogue, 500, 0.3, delta)
    measured_otherwise = angles + rng.uniform(-0.9, 0.9, angles.shape)
    table = lsh.file_sets(stars, measured_otherwise, key_angles)
    for members in stars[:50]:
        proposals = lsh.look_up(table, catalogue.direction[members], 3, delta, key_angles, (1.0, 1.0))
        assert members.tolist() in proposals[:, :, 1].tolist()


def true_cnn_batches(truth, pixels, flux, mirrored):
    """How many of the CNN's batches, one for each reference spot that it tries, hold a true proposal."""
    spots = Spots.from_list(pixels, flux)
    directions = LIST_CAMERA.unproject(spots.pixels) @ truth.T
    if mirrored:
        spots.pixels[:, 0] = LIST_CAMERA.width - 1 - spots.pixels[:, 0]
    count = 0
    for batch in cnn.propose(make_scene(spots, LIST_CAMERA, Epoch()), ""):
        misses_rad = np.linalg.norm(directions[batch[..., 0]] - load_catalogue().direction[batch[..., 1]], axis=-1)
        count += (misses_rad < 1e-3).all(1).any()
    return count


def test_the_cnn_names_as_many_stars_in_a_mirror():
    direct, mirrored = (sum(true_cnn_batches(*each, mirrored) for each in lists(3)) for mirrored in (False, True))
    assert direct > 50
    assert mirrored > 0.8 * direct, (mirrored, direct)
