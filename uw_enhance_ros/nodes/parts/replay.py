"""Keeps the imports of launch files that users copied from release 1.0 working."""

from uw_enhance_ros.nodes.parts.launching.replay import Recording, examine, players, rosbag2_command

__all__ = ["Recording", "examine", "players", "rosbag2_command"]
