"""The ROS 2 nodes: the only place that imports rclpy. The node classes are importable from here."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    # On first use, so that an executable can set its signal handlers and environment first.
    if name.endswith("Node"):
        return getattr(import_module(".components", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
