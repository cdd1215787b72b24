"""Files and messages, read and written with no ROS installed."""
