"""Former names from `launching.replay`. Users' copies of the first replay.launch.py import them from here."""

from uw_enhance_ros.nodes.parts.launching.replay import RecordedCamera as Recording
from uw_enhance_ros.nodes.parts.launching.replay import choose_players as players
from uw_enhance_ros.nodes.parts.launching.replay import find_camera as examine
from uw_enhance_ros.nodes.parts.launching.replay import rosbag2_command

__all__ = ["Recording", "examine", "players", "rosbag2_command"]
