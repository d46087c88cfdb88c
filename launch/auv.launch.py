"""Starts the enhancer behind a camera: /camera/image_raw -> /enhanced/image.

With `source`, it also starts source_node, which publishes a network camera or a file on the image topic. With
`stream_to`, it also starts stream_node, which sends the enhanced frames to a pilot's ground station. With
`panel:=true`, it also starts panel_node, the web page that tunes the enhancer.

Of the imported helpers, `argument` declares a launch argument and `given` returns its value. `enhancer_arguments`
declares `method`, `params_file` and the like, and `enhancer` returns the actions that start the node with them.
"""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.enhancing.settings import Stream
from uw_enhance_ros.media.network import address
from uw_enhance_ros.nodes.parts.launching import (
    argument,
    enhancer,
    enhancer_arguments,
    given,
    is_on,
    panel,
    panel_arguments,
    parameters,
    start,
)
from uw_enhance_ros.parameters import specs


def _from_params_file(context: LaunchContext, node: str, name: str) -> str:
    """Return the value that params_file gives a node's parameter, or an empty string."""
    _warnings, values = parameters(context, node, known={}, arguments=[], preset={})
    return str(values.get(name, ""))


def _source_node(context: LaunchContext, source: str, camera_remaps: dict[str, str]) -> Action:
    _warnings, values = parameters(context, "source", {}, ["camera_info_url", "use_sim_time"], {"source": source})
    if address.is_address(source) and not values.get("camera_info_url"):
        # The source has no calibration to give, so a `camera_info` argument names the topic of another node that has.
        camera_remaps = {"image": camera_remaps["image"]}
    return start(context, "source", "source", values, camera_remaps, needed=True)


def _stream_node(context: LaunchContext, stream_to: str, topic: str) -> Action:
    arguments = ["bitrate", "use_sim_time"]
    _warnings, values = parameters(context, "stream", specs(Stream), arguments, {"stream_to": stream_to})
    return start(context, "stream", "stream", values, {"image": topic}, needed=True)


def _nodes(context: LaunchContext) -> list[Action]:
    source = given(context, "source")
    if not source:
        # A parameter file may name a network camera. A video or bag in it is left over from a trial, and must not take
        # the real camera's place.
        stored = _from_params_file(context, "source", "source")
        source = stored if address.is_address(stored) else ""
    stream_to = given(context, "stream_to") or _from_params_file(context, "stream", "stream_to")
    address.check_route(source, stream_to)

    camera_remaps = {"image": given(context, "image"), "camera_info": given(context, "camera_info")}
    output = given(context, "output") or "enhanced/image"
    preset = {"image_transport": "raw"} if source else {}  # source_node publishes raw frames.
    actions = enhancer(
        context,
        "enhance",
        {**camera_remaps, "enhanced/image": output},
        managed=is_on(context, "managed"),
        needed=bool(source or stream_to),  # The other nodes must not run on without it.
        **preset,
    )
    if source:
        actions.append(_source_node(context, source, camera_remaps))
    if stream_to:
        actions.append(_stream_node(context, stream_to, output))
    return [*actions, *panel(context)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("image", "/camera/image_raw", "The camera's image topic."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("camera_info", "", "The camera's camera_info topic. Empty is the one beside the image topic."),
            argument("managed", "false", "true starts a lifecycle node, which waits to be configured and activated."),
            argument("source", "", "Publish this on the image topic: rtp://0.0.0.0:5600, rtsp://... or a file."),
            argument("camera_info_url", "", "The calibration for source, as a file:// or package:// URL."),
            argument("stream_to", "", "Send the enhanced pictures as H.264 to this rtp://HOST:PORT."),
            argument("bitrate", "", "The stream's bit rate, in bit/s. Empty leaves it to the file, or else 2000000."),
            *enhancer_arguments(),
            *panel_arguments(on_by_default=False),
            OpaqueFunction(function=_nodes),
        ]
    )
