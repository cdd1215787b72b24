"""The tracker on another driver's topics: see the arguments image, camera_info and imu."""

from startracker_ros.nodes.launching import describe


def generate_launch_description():
    return describe("")
