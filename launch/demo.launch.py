"""Starts source_node, the enhancer, the feature probe and the panel, for a trial without a camera.

The nodes stay on this computer, in a ROS domain of their own. The launch ends when the source does.

Of the imported helpers, `argument` declares a launch argument and `given` returns its value. `enhancer_arguments`
declares `method`, `params_file` and the like, and `enhancer` returns the actions that start the node with them.
"""

import os

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import LogInfo, OpaqueFunction, SetEnvironmentVariable, Shutdown

from uw_enhance_ros.nodes.parts.launching import (
    argument,
    enhancer,
    enhancer_arguments,
    given,
    panel,
    panel_arguments,
    process,
)
from uw_enhance_ros.nodes.parts.middleware import profiles

_CAMERA_REMAPS = {"image": "/camera/image_raw"}


def _nodes(context: LaunchContext) -> list[Action]:
    domain = int(given(context, "domain_id"))
    source = given(context, "source")
    options = {"namespace": given(context, "namespace") or None, "remappings": list(_CAMERA_REMAPS.items())}
    return [
        *(SetEnvironmentVariable(name, value) for name, value in profiles.local_environment(domain).items()),
        LogInfo(msg=f"To watch from another terminal, export ROS_DOMAIN_ID={domain} there."),
        process("source_node", {"source": source} if source else {}, on_exit=Shutdown(), **options),
        *enhancer(context, "enhance", _CAMERA_REMAPS),
        process("feature_probe_node", {}, **options),
        *panel(context),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("source", "", "A bag, video, image or folder. Empty is the simulated dive."),
            argument("domain_id", os.environ.get("ROS_DOMAIN_ID") or "42", "The ROS domain to run in."),
            *enhancer_arguments("method", "namespace", "params_file"),
            *panel_arguments(on_by_default=True),
            OpaqueFunction(function=_nodes),
        ]
    )
