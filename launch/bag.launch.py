"""A bag, played into the live nodes on its own clock."""

from launch.actions import DeclareLaunchArgument

from startracker_ros.nodes.launching import describe


def generate_launch_description():
    return describe(DeclareLaunchArgument("bag", description="A rosbag2 folder, or a .mcap, .db3 or .bag file"))
