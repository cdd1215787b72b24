"""What the launch files share. It uses only what `launch` and `launch_ros` have offered since Humble."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.events import matches_action
from launch_ros.actions import LifecycleNode
from launch_ros.event_handlers import OnStateTransition
from launch_ros.events.lifecycle import ChangeState
from lifecycle_msgs.msg import Transition

from ..formats.config import all_rules, checked_values, read_config
from ..jobs.plan import node_parameters
from ..sources.topics import IMAGE, IMU, INFO

PACKAGE = "startracker_ros"
_SETTINGS = ("fov_deg", "camera_file", "exposure_s", "udp", "web")
_TOPICS = {"image": IMAGE, "camera_info": INFO, "imu": IMU}


def describe(source: DeclareLaunchArgument | str) -> LaunchDescription:
    """`source` is the camera node's source, or the argument that gives it. Empty: another driver's topics."""
    config = str(Path(get_package_share_directory(PACKAGE), "config", "startracker.yaml"))
    arguments = [
        DeclareLaunchArgument("namespace", default_value="", description="For the nodes and their topics"),
        DeclareLaunchArgument(
            "config", default_value=config, description="A parameter file; the arguments override it"
        ),
        DeclareLaunchArgument("use_sim_time", default_value="", description="true or false"),
        *(
            DeclareLaunchArgument(name, default_value="", description=all_rules()[name][1].description)
            for name in _SETTINGS
        ),
        *(DeclareLaunchArgument(name, default_value=topic, description="Topic") for name, topic in _TOPICS.items()),
        *([] if isinstance(source, str) else [source]),
    ]

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        overrides = checked_values({name: given[name] or None for name in _SETTINGS})
        overrides |= {"source": source if isinstance(source, str) else given[source.name], "autostart": False}
        if given["use_sim_time"]:
            overrides["use_sim_time"] = given["use_sim_time"].lower() in ("true", "1")
        remappings = [(topic, given[name]) for name, topic in _TOPICS.items()]
        remappings.append((f"{IMAGE}/compressed", f"{given['image']}/compressed"))
        nodes = [
            LifecycleNode(
                package=PACKAGE,
                executable=role,
                name=role,
                namespace=given["namespace"],
                parameters=[values],
                remappings=remappings,
                output="screen",
            )
            for role, values in node_parameters(
                read_config(Path(given["config"]), given["namespace"]), overrides
            ).items()
        ]
        return _in_order(nodes[::-1])

    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _in_order(nodes: list[Any]) -> list[Any]:
    """Configure and activate each node once the one before it is active, so that no frame meets a node unready."""

    def change(node: Any, transition: int) -> Any:
        return EmitEvent(event=ChangeState(lifecycle_node_matcher=matches_action(node), transition_id=transition))

    def after(node: Any, start: str, goal: str, action: Any) -> Any:
        handler = OnStateTransition(
            target_lifecycle_node=node, start_state=start, goal_state=goal, entities=[action], handle_once=True
        )
        return RegisterEventHandler(handler)

    handlers = [after(node, "configuring", "inactive", change(node, Transition.TRANSITION_ACTIVATE)) for node in nodes]
    handlers += [
        after(node, "configuring", "unconfigured", Shutdown(reason="a node could not be configured")) for node in nodes
    ]
    handlers += [
        after(node, "activating", "active", change(following, Transition.TRANSITION_CONFIGURE))
        for node, following in pairwise(nodes)
    ]
    return [*handlers, *nodes, change(nodes[0], Transition.TRANSITION_CONFIGURE)]
