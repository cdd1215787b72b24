"""The tracker on the simulated flight."""

from startracker_ros.nodes.launching import describe


def generate_launch_description():
    return describe("sim")
