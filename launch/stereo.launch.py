"""Puts the enhancer behind a stereo pair."""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given

_SIDES = ("left", "right")


def _nodes(context: LaunchContext) -> list[Action]:
    inputs = {
        f"{side}/{name}": given(context, f"{side}_{name}") for side in _SIDES for name in ("image", "camera_info")
    }
    outputs = {f"{side}/enhanced/image": given(context, f"{side}_output") for side in _SIDES}
    return enhancer(context, "stereo", inputs | outputs)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *(argument(f"{s}_image", f"/camera/{s}/image_raw", f"The {s} camera's image topic.") for s in _SIDES),
            *(argument(f"{s}_output", f"{s}/enhanced/image", f"The topic for enhanced {s} images.") for s in _SIDES),
            *(argument(f"{s}_camera_info", "", f"Its topic, if not beside the {s} image topic.") for s in _SIDES),
            *enhancer_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
