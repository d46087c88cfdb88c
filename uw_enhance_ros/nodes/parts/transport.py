"""Keeps the imports of launch files that users copied from release 1.0 working."""

from uw_enhance_ros.nodes.parts.middleware.profiles import local_environment, profile_environment

__all__ = ["local_environment", "profile_environment"]
