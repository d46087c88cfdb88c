"""The middleware's events on a subscription that may end while the executor runs."""

import contextlib
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.node import Node

try:
    from rclpy.event_handler import EventHandler, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import QoSEventHandler as EventHandler
    from rclpy.qos_event import SubscriptionEventCallbacks


def none() -> Any:
    """For `event_callbacks`. A multi-threaded executor can trip over rclpy's own handlers as they are destroyed."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)


def watch_losses(node: Node, subscription: Any, on_lost: Callable[[int], None]) -> None:
    """Has the executor tell how many messages were lost on the way, until the subscription ends.

    Polling the event would not do: while a loss is unread, Fast DDS ends each wait on the subscription at once.
    """
    with contextlib.suppress(rcl.UnsupportedEventTypeError):
        handler = _Handler(
            callback_group=subscription.callback_group,
            callback=lambda status: on_lost(status.total_count_change),
            event_type=rcl.rcl_subscription_event_type_t.RCL_SUBSCRIPTION_MESSAGE_LOST,
            parent_impl=subscription.handle,
        )
        subscription.event_handlers.append(handler)
        node.add_waitable(handler)


class _Handler(EventHandler):  # type: ignore[misc]
    """Does nothing once it is destroyed, where rclpy's raises in the executor."""

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._event_index = None
        with contextlib.suppress(InvalidHandle):
            super().add_to_wait_set(wait_set)

    def take_data(self) -> Any:
        with contextlib.suppress(InvalidHandle):
            return super().take_data()
        return None
