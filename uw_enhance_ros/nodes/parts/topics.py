"""Topic names that follow from others, and the topics that exist."""

import re
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from uw_enhance_ros.nodes.parts.input.message_types import TYPES

DEPTH_OUT = 2  # Frames that DDS keeps for a consumer. Few, since 1080p is 6 MB.
POLICIES = (QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)
_MOST_LISTED = 12
_TRANSPORT = re.compile("|".join(f"/{name}$" for name in TYPES if name != "raw"))


def base_of(node: Node, image: str) -> str:
    """Wherever `image` went, without a transport's name."""
    return _TRANSPORT.sub("", node.resolve_topic_name(image))


def below(node: Node, image: str, transport: str = "compressed") -> str:
    """Remapping `image` does not move `image/compressed`, so derive that from where it went."""
    return _unless_remapped(node, f"{image}/{transport}", f"{base_of(node, image)}/{transport}")


def info_of(node: Node, image: str) -> str:
    """The camera_info beside wherever `image` went."""
    base = base_of(node, image)
    return _unless_remapped(node, image.removesuffix("image") + "camera_info", base.rpartition("/")[0] + "/camera_info")


def infos_of(node: Node, image: str) -> list[str]:
    """Where the info may be, the best first. Some drivers put it beside `BASE/compressed`."""
    beside, under = info_of(node, image), base_of(node, image) + "/camera_info"
    prefix, ours = image.removesuffix("image"), any(publisher.topic_name == under for publisher in node.publishers)
    fixed = ours or _is_remapped(node, prefix + "camera_info") or shares_info(node, prefix)
    return [beside] if fixed else [under, beside]


def shares_info(node: Node, prefix: str) -> bool:
    """An output beside the camera's own image already has the camera's info beside it."""
    given, made = (node.resolve_topic_name(info_of(node, prefix + name)) for name in ("image", "enhanced/image"))
    return bool(given == made)


def _unless_remapped(node: Node, name: str, derived: str) -> str:
    return name if _is_remapped(node, name) else derived


def _is_remapped(node: Node, name: str) -> bool:
    return node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)


def type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def published(node: Node, *types: str) -> list[str]:
    """The topics on which other nodes publish one of these types."""
    own, wanted = {publisher.topic_name for publisher in node.publishers}, set(types)
    names = [name for name, has in node.get_topic_names_and_types() if wanted.intersection(has) and name not in own]
    return sorted(n for n in names if any(p.topic_type in wanted for p in node.get_publishers_info_by_topic(n)))


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return (", ".join(names[:_MOST_LISTED]) or "none") + more


def advertise(node: Node, kind: type, topic: str, depth: int = DEPTH_OUT) -> Any:
    """Reliable and volatile, which suits every consumer, unless the user overrides it."""
    options = QoSOverridingOptions(POLICIES)
    return node.create_publisher(kind, topic, QoSProfile(depth=depth), qos_overriding_options=options)
