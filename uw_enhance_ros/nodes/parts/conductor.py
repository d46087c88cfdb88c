"""Former names from `launching.supervisor`. Users' copies of the first replay.launch.py import them from here."""

from uw_enhance_ros.nodes.parts.launching.supervisor import Player
from uw_enhance_ros.nodes.parts.launching.supervisor import ReplayPlan as Stage
from uw_enhance_ros.nodes.parts.launching.supervisor import supervise_replay as conduct

__all__ = ["Player", "Stage", "conduct"]
