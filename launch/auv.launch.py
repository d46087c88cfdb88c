"""Puts the enhancer behind a camera."""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given, is_on


def _nodes(context: LaunchContext) -> list[Action]:
    remaps = {name: given(context, name) for name in ("image", "camera_info")}
    remaps["enhanced/image"] = given(context, "output")
    return enhancer(context, "enhance", remaps, managed=is_on(context, "managed"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("image", "/camera/image_raw", "The camera's image topic."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("camera_info", "", "The camera's camera_info topic. Empty is the one beside the image topic."),
            argument("managed", "false", "true starts a lifecycle node, which waits to be configured and activated."),
            *enhancer_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
