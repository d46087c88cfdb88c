"""Keeps the imports of launch files that users copied from release 1.0 working."""

from uw_enhance_ros.nodes.parts.launching.supervisor import Player, Stage, conduct

__all__ = ["Player", "Stage", "conduct"]
