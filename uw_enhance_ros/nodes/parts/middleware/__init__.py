"""All that depends on the DDS implementation or on the release of rclpy."""
