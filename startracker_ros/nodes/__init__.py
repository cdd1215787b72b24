"""The lifecycle nodes: the only code that imports rclpy."""
