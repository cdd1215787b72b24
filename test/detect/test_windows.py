import numpy as np

from startracker_ros.base.pixels import read_only
from startracker_ros.detect.windows import cut_windows


def test_a_roomy_windows_level_is_good_enough_to_sum_along_a_streak():
    """Over the 100 pixels of a short streak, noise averages to a tenth of a sigma. The level must be better."""
    rng, side, sigma = np.random.default_rng(0), 40, 10.0
    image = read_only(rng.normal(500, sigma, (400, 400)).round().astype(np.uint16))
    stack, _, _ = cut_windows(image, rng.uniform(side, 400 - side, (30, 2)), side, 0.0)
    assert np.sqrt(np.mean(stack.reshape(30, -1).mean(1) ** 2)) < 0.05 * sigma
