"""A source, the enhancer and the feature probe, kept to this machine and a domain of their own."""

import os

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import LogInfo, OpaqueFunction, SetEnvironmentVariable, Shutdown

from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given, process
from uw_enhance_ros.nodes.parts.middleware import profiles

_CAMERA = {"image": "/camera/image_raw"}


def _nodes(context: LaunchContext) -> list[Action]:
    domain, source = int(given(context, "domain_id")), given(context, "source")
    common = {"namespace": given(context, "namespace") or None, "remappings": list(_CAMERA.items())}
    return [
        *(SetEnvironmentVariable(*item) for item in profiles.local_environment(domain).items()),
        LogInfo(msg=f"To watch from another terminal, export ROS_DOMAIN_ID={domain} there."),
        process("source_node", {"source": source} if source else {}, on_exit=Shutdown(), **common),
        *enhancer(context, "enhance", _CAMERA),
        process("feature_probe_node", {}, **common),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("source", "", "A bag, video, image or folder. Empty is the simulated dive."),
            argument("domain_id", os.environ.get("ROS_DOMAIN_ID") or "42", "The ROS domain to run in."),
            *enhancer_arguments("method", "namespace", "params_file"),
            OpaqueFunction(function=_nodes),
        ]
    )
