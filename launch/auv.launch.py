"""Puts the enhancer behind a camera, and before a pilot."""

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import OpaqueFunction

from uw_enhance_ros.enhancing.settings import Stream
from uw_enhance_ros.media.network import address
from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given, is_on, parameters, start
from uw_enhance_ros.parameters import specs


def _source(context: LaunchContext, source: str, camera: dict[str, str]) -> Action:
    values = parameters(context, "source", {}, ["use_sim_time"], {"source": source})[1]
    values.pop("width", None)  # That is the stream's: only the simulated dive has one.
    return start(context, "source", "source", values, camera, needed=True)


def _stream(context: LaunchContext, viewer: str, output: str) -> Action:
    values = parameters(context, "stream", specs(Stream), ["bitrate", "use_sim_time"], {"stream_to": viewer})[1]
    return start(context, "stream", "stream", values, {"image": output}, needed=True)


def _stored(context: LaunchContext, node: str, name: str) -> str:
    return str(parameters(context, node, {}, [], {})[1].get(name, ""))


def _nodes(context: LaunchContext) -> list[Action]:
    # A file's other sources are for trials, and must not take a real camera's place.
    source = given(context, "source") or (
        own if address.is_address(own := _stored(context, "source", "source")) else ""
    )
    viewer = given(context, "stream_to") or _stored(context, "stream", "stream_to")
    address.check_route(source, viewer)
    camera = {name: given(context, name) for name in ("image", "camera_info")}
    output, preset = given(context, "output") or "enhanced/image", {"image_transport": "raw"} if source else {}
    options = {"managed": is_on(context, "managed"), "needed": bool(source or viewer)}
    actions = enhancer(context, "enhance", camera | {"enhanced/image": output}, **options, **preset)
    if source:
        actions.append(_source(context, source, camera))
    if viewer:
        actions.append(_stream(context, viewer, output))
    return actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("image", "/camera/image_raw", "The camera's image topic."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("camera_info", "", "The camera's camera_info topic. Empty is the one beside the image topic."),
            argument("managed", "false", "true starts a lifecycle node, which waits to be configured and activated."),
            argument("source", "", "Publish this on the image topic: rtp://0.0.0.0:5600, rtsp://... or a file."),
            argument("stream_to", "", "Send the enhanced pictures as H.264 to this rtp://HOST:PORT."),
            argument("bitrate", "", "Of that stream, in bits a second. Empty leaves it to the file, or else 2000000."),
            *enhancer_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
