"""Derives topic names from an image topic as image_transport does, and looks up topics in the ROS graph.

ROS remaps each name on its own: remapping `image` moves neither `image/compressed` nor `camera_info`. So these
functions resolve the image topic first, and derive the other names from the result. A name that the user has remapped
explicitly is left to that remapping.

An `image` argument is the name that the node uses, such as `image` or `left/enhanced/image`. A `prefix` argument is
empty for a single camera, and `left/` or `right/` for a stereo pair.
"""

import re
from collections.abc import Sequence

from rclpy.node import Node
from rclpy.topic_or_service_is_hidden import topic_or_service_is_hidden

from uw_enhance_ros.nodes.parts.input.message_types import MESSAGE_TYPES

# An enhancer's pictures for the panel, below its node name. The underscore hides them from `ros2 bag record --all`.
PREVIEW_TOPIC = "_preview"
SNAPSHOT_TOPIC = "_snapshot"
REQUEST_TOPIC = "request"  # Below each of those

_MAX_LISTED = 12  # Topic names in one status message
# Drivers also give a base topic the name h264, as in /camera/h264/compressed.
_TRANSPORT_SUFFIX = re.compile("|".join(f"/{name}$" for name in MESSAGE_TYPES if name not in ("raw", "h264")))


def base_topic(node: Node, image: str) -> str:
    """Return the full name of `image` after remapping, without a transport's suffix such as `/compressed`."""
    return _TRANSPORT_SUFFIX.sub("", node.resolve_topic_name(image))


def transport_topic(node: Node, image: str, transport: str) -> str:
    """Return the topic of `image` for a transport: `BASE/compressed`, for example."""
    return _unless_remapped(node, f"{image}/{transport}", f"{base_topic(node, image)}/{transport}")


def camera_info_topic(node: Node, image: str) -> str:
    """Return the `camera_info` topic in the same namespace as the base topic of `image`."""
    namespace = base_topic(node, image).rpartition("/")[0]
    return _unless_remapped(node, image.removesuffix("image") + "camera_info", f"{namespace}/camera_info")


def camera_info_candidates(node: Node, prefix: str) -> list[str]:
    """Return the topics on which a camera's info may come, the most specific first. The last is the standard one.

    Some drivers publish it as `BASE/camera_info`, beside `BASE/compressed`.
    """
    standard = camera_info_topic(node, prefix + "image")
    below_base = base_topic(node, prefix + "image") + "/camera_info"
    is_own_output = any(publisher.topic_name == below_base for publisher in node.publishers)
    if is_own_output or _is_remapped(node, prefix + "camera_info") or output_shares_camera_info(node, prefix):
        return [standard]
    return [below_base, standard]


def output_shares_camera_info(node: Node, prefix: str) -> bool:
    """Return whether the output is in the camera's namespace, so that the camera's own info already serves it."""
    input_info = node.resolve_topic_name(camera_info_topic(node, prefix + "image"))
    output_info = node.resolve_topic_name(camera_info_topic(node, prefix + "enhanced/image"))
    return input_info == output_info


def _unless_remapped(node: Node, name: str, derived: str) -> str:
    return name if _is_remapped(node, name) else derived


def _is_remapped(node: Node, name: str) -> bool:
    return node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)


def type_name(msg_type: type) -> str:
    """Return a message class's name in the ROS graph, such as `sensor_msgs/msg/Image`."""
    return f"{msg_type.__module__.partition('.')[0]}/msg/{msg_type.__name__}"


def published_by_others(node: Node, *type_names: str) -> list[str]:
    """Return the sorted topics that have a publisher of one of these types, but no hidden or own ones."""
    own = {publisher.topic_name for publisher in node.publishers}
    found = []
    for topic, types in node.get_topic_names_and_types():
        if topic in own or topic_or_service_is_hidden(topic) or set(types).isdisjoint(type_names):
            continue
        # The graph also lists topics that have only subscribers.
        if any(publisher.topic_type in type_names for publisher in node.get_publishers_info_by_topic(topic)):
            found.append(topic)
    return sorted(found)


def format_list(topics: Sequence[str]) -> str:
    """Join topic names for a message, and cut a long list short."""
    text = ", ".join(topics[:_MAX_LISTED]) or "none"
    if len(topics) > _MAX_LISTED:
        text += f" and {len(topics) - _MAX_LISTED} more"
    return text
