"""What differs between releases of ROS."""

import ros_support  # noqa: F401  # isort: skip
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger


def test_an_impossible_transition_is_refused_and_the_node_stays_active(user):
    user.start_node("attitude")
    user.wait_until_active("attitude")
    request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_CONFIGURE))
    assert not user.call(ChangeState, "attitude/change_state", request, seconds=30).success
    assert user.change("attitude", "deactivate")


def test_a_recalibration_is_answered_and_the_node_lives_on(user):
    user.start_node("attitude")
    user.wait_until_active("attitude")
    for _ in range(2):
        response = user.call(Trigger, "startracker/recalibrate", Trigger.Request(), seconds=60)
        assert (response.success, response.message) == (False, "no frames with enough stars have been gathered")
