"""Where the camera node gets its frames. Nothing here knows of ROS."""
