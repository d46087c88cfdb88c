"""What the installed ROS release and its middleware can do, and what to advise when they lose frames.

A `middleware` argument is the rmw identifier, such as "rmw_fastrtps_cpp". This module does not import rclpy.
"""

import enum

from uw_enhance_ros.nodes.parts.middleware import profiles, release


class LossReporting(enum.Enum):
    """How far a subscription's message-lost event can be trusted."""

    COMPLETE = enum.auto()  # It counts every lost message, so zero means that none was lost.
    PARTIAL = enum.auto()  # What it counts was lost, but it can miss losses.
    UNKNOWN = enum.auto()  # It may never fire. Cyclone DDS accepts the event, and always reports zero.


def loss_reporting(middleware: str) -> LossReporting:
    if _has_buffer_channel(middleware):
        return LossReporting.PARTIAL
    return LossReporting.COMPLETE if is_fast_dds(middleware) else LossReporting.UNKNOWN


def supports_raw_image_subscriptions(middleware: str) -> bool:
    """Return whether a subscription with `raw=True` receives every image that a typed subscription would."""
    return not _has_buffer_channel(middleware)


def _has_buffer_channel(middleware: str) -> bool:
    """Return whether images can arrive on a second DDS reader.

    In Lyrical's rmw_fastrtps (read at 9.4.7), a subscription to a message type with a byte array has a second reader,
    on `TOPIC/_buf_cpu`. A publisher uses it whenever all its subscribers have one. The message-lost event watches only
    the first reader, and `rmw_take_serialized_message` takes only from the first.
    """
    return is_fast_dds(middleware) and release.is_at_least(release.LYRICAL)


def is_fast_dds(middleware: str) -> bool:
    return middleware.startswith("rmw_fastrtps")


def advice_on_loss(middleware: str, over_a_network: str) -> str:
    """Return sentences on how to stop losing large frames. `over_a_network` is a clause on how to send less data."""
    if is_fast_dds(middleware):
        profile = f"{profiles.profile_variable()}, config/{profiles.profile_name()}"
        return f"Give the camera's process the Fast DDS profile too ({profile}). Over a network, {over_a_network}"
    if middleware.startswith("rmw_cyclonedds"):
        return (
            "Give Cyclone DDS a larger receive buffer in this process (CYCLONEDDS_URI, config/cyclonedds.xml, with "
            f"net.core.rmem_max at 4194304 or more). Over a network, {over_a_network}"
        )
    return f"Send less through {middleware}: lower the camera's resolution, or {over_a_network}"
