"""Tells which ROS 2 release is installed, without importing rclpy.

It goes by rclpy's version, because ROS_DISTRO is not set where ROS comes from pip, and says nothing about the age
of a Rolling installation.
"""

import functools
import importlib.metadata

# The major version of rclpy in each release. Humble's is 3.
JAZZY = 7
KILTED = 9
LYRICAL = 10


@functools.cache
def rclpy_major_version() -> int:
    """Return the major version of the installed rclpy, or 0 if there is none."""
    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return 0


def is_at_least(release: int) -> bool:
    return rclpy_major_version() >= release
