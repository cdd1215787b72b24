"""A live camera, opened by our camera node."""

from launch.actions import DeclareLaunchArgument

from startracker_ros.nodes.launching import describe


def generate_launch_description():
    return describe(
        DeclareLaunchArgument("source", default_value="/dev/video0", description="A device, stream, video or folder")
    )
