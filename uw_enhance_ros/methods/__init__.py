"""The enhancement methods. Each module has `Parameters` and `apply(frame, parameters, scene)`."""

from uw_enhance_ros.methods.registry import METHODS, Method

__all__ = ["METHODS", "Method"]
