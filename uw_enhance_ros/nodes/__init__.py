"""The ROS 2 nodes: the only place that imports rclpy. The node classes are importable from here."""

from importlib import import_module
from typing import Any

_FILES = {f"{name.title()}Node": name for name in ("enhance", "managed", "source", "stereo", "stream")}
_FILES["FeatureProbeNode"] = "probe"


def __getattr__(name: str) -> Any:
    # On first use, so that an executable can set its signal handlers and environment first.
    if name.endswith("Node") and hasattr(module := import_module(f".{_FILES.get(name, 'methods')}", __name__), name):
        return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
