"""Names from `middleware.profiles`. Users' copies of the first demo and replay launch files import them from here."""

from uw_enhance_ros.nodes.parts.middleware.profiles import local_environment, profile_environment

__all__ = ["local_environment", "profile_environment"]
