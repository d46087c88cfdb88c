"""Puts the enhancer behind a camera."""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.nodes.launching import argument, enhancer, enhancer_arguments, given


def _nodes(context: LaunchContext) -> list[Action]:
    return enhancer(context, "enhance", {"image": given(context, "image"), "enhanced/image": given(context, "output")})


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("image", "/camera/image_raw", "The camera's image topic."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            *enhancer_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
