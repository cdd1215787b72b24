import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import attitude

from startracker_ros.base.algebra import matrix_of, quaternion_of, turn, turn_between


@given(st.integers(0, 10**6))
def test_quaternions_agree_with_scipy(seed):
    rotation = Rotation.from_matrix(attitude(seed))
    assert np.allclose(quaternion_of(attitude(seed)), rotation.as_quat(canonical=True), atol=1e-12)
    assert np.allclose(matrix_of(rotation.as_quat()), attitude(seed), atol=1e-12)


@given(st.integers(0, 10**6), st.tuples(*[st.floats(-1.5, 1.5)] * 3))
def test_a_turn_is_about_the_rotations_own_axes_and_can_be_recovered(seed, by):
    turned = attitude(seed).copy()
    turn(turned, by)
    assert np.allclose(turned, attitude(seed) @ Rotation.from_rotvec(by).as_matrix(), atol=1e-12)
    assert np.allclose(turn_between(attitude(seed), turned), by, atol=1e-9)
