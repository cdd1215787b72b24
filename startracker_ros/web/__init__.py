"""Pages for a browser, and their server. Nothing here knows of ROS."""
