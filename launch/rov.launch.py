"""Enhances a BlueROV2's video on its topside computer: UDP port 5600 -> pilot_pipeline -> 127.0.0.1, port 5601.

The nodes `source`, `enhance` and `stream` run in one process, which is restarted if it dies. With `record`, rosbag2
records the camera's own packets. The panel is at http://127.0.0.1:8090. docs/pilot.md has the two settings that
BlueOS and QGroundControl need.

Of the imported helpers, `argument` declares a launch argument and `given` returns its value. `parameters` merges the
arguments with `params_file` for one node, and `pilot_pipeline`, `recorder` and `panel` return the actions that start
those.
"""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction
from rclpy.expand_topic_name import expand_topic_name

from uw_enhance_ros.enhancing.settings import Live, Stream, pipeline_specs
from uw_enhance_ros.media.bags.cameras import beside
from uw_enhance_ros.media.network import address
from uw_enhance_ros.nodes.parts.launching import (
    argument,
    enhancer_arguments,
    given,
    namespace_of,
    panel,
    panel_arguments,
    parameters,
    pilot_pipeline,
    recorder,
)
from uw_enhance_ros.parameters import ParameterError, specs

SOURCE = "rtp://0.0.0.0:5600"  # BlueOS sends here as it is shipped.
STREAM_TO = "rtp://127.0.0.1:5601"


def _nodes(context: LaunchContext) -> list[Action]:
    known = {**pipeline_specs(), **specs(Live)}
    warnings, enhance = parameters(context, "enhance", known, ["method"], {"image_transport": "raw"})
    _, source = parameters(context, "source", {}, ["camera_info_url"], {})
    _, stream = parameters(context, "stream", specs(Stream), ["stream_to", "bitrate"], {})
    # A video or bag in the parameter file is left over from a trial, and must not take the real camera's place.
    stored = str(source.get("source", ""))
    source["source"] = given(context, "source") or (stored if address.is_address(stored) else SOURCE)
    stream["stream_to"] = stream.get("stream_to") or STREAM_TO
    stream.setdefault("bitrate", 0)
    address.check_route(source["source"], stream["stream_to"])

    image = expand_topic_name(given(context, "image") or "image", "source", namespace_of(context) or "/")
    remaps = {"image": image, "enhanced/image": given(context, "output")}
    actions = [*warnings, pilot_pipeline(context, {"source": source, "enhance": enhance, "stream": stream}, remaps)]
    if folder := given(context, "record"):
        if not address.is_address(source["source"]):
            raise ParameterError("record is for a network camera, but source is a file. Leave one of them out.")
        actions.append(recorder(folder, [f"{image}/compressed", beside(image, "camera_info")]))
    return [*actions, *panel(context)]


def generate_launch_description() -> LaunchDescription:
    if_empty = "Empty leaves it to the parameter file, or else"
    return LaunchDescription(
        [
            argument("source", "", f"The camera's address. {if_empty} {SOURCE}."),
            argument("stream_to", "", f"The ground station's address. {if_empty} {STREAM_TO}."),
            argument("bitrate", "", f"The stream's bit rate, in bit/s. {if_empty} 0, which suits the picture's size."),
            argument("record", "", "Record the camera's own packets with rosbag2, in this folder."),
            argument("camera_info_url", "", "The camera's calibration, as a file:// or package:// URL."),
            argument("image", "camera/image_raw", "The topic for the camera's decoded images."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            *enhancer_arguments("method", "namespace", "params_file"),
            *panel_arguments(on_by_default=True),
            OpaqueFunction(function=_nodes),
        ]
    )
