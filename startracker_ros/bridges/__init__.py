"""Links to flight software. Nothing here knows of ROS."""
