"""The ROS 2 nodes, one in each module. Only this package imports rclpy.

The node classes can be imported from here: `from uw_enhance_ros.nodes import EnhanceNode`.
"""

from importlib import import_module
from typing import Any

# The classes of the single methods, such as AgwDheNode, are in the module `methods`.
_MODULES = {
    "EnhanceNode": "enhance",
    "FeatureProbeNode": "probe",
    "ManagedNode": "managed",
    "PanelNode": "panel",
    "SourceNode": "source",
    "StereoNode": "stereo",
    "StreamNode": "stream",
}


def __getattr__(name: str) -> Any:
    """Import a node class on first use, so that an executable can set its signal handlers and environment first."""
    if name.endswith("Node"):
        module = import_module(f".{_MODULES.get(name, 'methods')}", __name__)
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
