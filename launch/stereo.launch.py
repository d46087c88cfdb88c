"""Starts the enhancer behind a stereo pair: /camera/SIDE/image_raw -> /SIDE/enhanced/image, for left and right.

Of the imported helpers, `argument` declares a launch argument and `given` returns its value. `enhancer_arguments`
declares `method`, `params_file` and the like, and `enhancer` returns the actions that start the node with them.
"""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given

_SIDES = ("left", "right")


def _nodes(context: LaunchContext) -> list[Action]:
    remaps = {}
    for side in _SIDES:
        remaps[f"{side}/image"] = given(context, f"{side}_image")
        remaps[f"{side}/camera_info"] = given(context, f"{side}_camera_info")
        remaps[f"{side}/enhanced/image"] = given(context, f"{side}_output")
    return enhancer(context, "stereo", remaps)


def generate_launch_description() -> LaunchDescription:
    topic_arguments = []
    for side in _SIDES:
        topic_arguments += [
            argument(f"{side}_image", f"/camera/{side}/image_raw", f"The {side} camera's image topic."),
            argument(f"{side}_output", f"{side}/enhanced/image", f"The topic for enhanced {side} images."),
            argument(f"{side}_camera_info", "", f"The {side} camera_info topic. Empty is the one beside its images."),
        ]
    return LaunchDescription([*topic_arguments, *enhancer_arguments(), OpaqueFunction(function=_nodes)])
