"""Every use of rclpy's private names and undocumented behaviour. No other module may have one.

Each function says why rclpy's public interface does not do, and for which releases that holds. Humble, Jazzy and
Kilted were run; Lyrical (rclpy 10.0.10) was read. test_rclpy_compat.py tests each function against the installed
rclpy, so run it first on a new release.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import EventHandler, SubscriptionEventCallbacks
except ImportError:  # Humble has them under other names.
    from rclpy.qos_event import QoSEventHandler as EventHandler
    from rclpy.qos_event import SubscriptionEventCallbacks

MessageCallback = Callable[[Any, int | None], None]
"""Takes a message, and its publisher's clock in nanoseconds when it was sent. That is None where it is not known."""

# From Jazzy on, a subscription's callback may take the message's metadata as a second argument.
_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")


def parameter_overrides(node: Node) -> Mapping[str, Parameter]:
    """Return the values that the node was given on its command line, in files or by its constructor.

    rclpy shows an override only by declaring it. We must see them first: to warn of unknown names, to accept 2 for
    2.0, and to know which QoS policies the user has set. Holds from Humble to Lyrical.
    """
    return node._parameter_overrides


def store_instead(requested: list[Parameter], stored: list[Parameter]) -> None:
    """From within an on-set callback, have rclpy store the `stored` parameters in place of the `requested` ones.

    rclpy stores whatever the callback's list holds afterwards. The documented way is a pre-set callback, which
    Humble lacks. Holds from Humble to Lyrical.
    """
    requested[:] = stored


def restore_descriptor_type(node: Node, name: str, value: object) -> None:
    """From within an on-set callback, set the type in a parameter's descriptor back to the type of `value`.

    With dynamic typing, rclpy writes the requested value's type into the descriptor before any callback can refuse
    or convert the value. `describe_parameter` returns that descriptor itself, not a copy. Holds from Humble to Lyrical.
    """
    node.describe_parameter(name).type = Parameter("", value=value).type_.value


def with_source_timestamp(callback: MessageCallback) -> Callable[..., None]:
    """Adapt a `MessageCallback` for `create_subscription`.

    Humble passes no metadata, so there the timestamp is None. Later releases are told apart by the undocumented
    `Subscription.CallbackType`, which they have up to Lyrical.
    """
    if _HAS_MESSAGE_INFO:
        return lambda message, info: callback(message, _source_timestamp(info))
    return lambda message: callback(message, None)


def take_message(subscription: Subscription, callback: MessageCallback) -> bool:
    """Pass one queued message to `callback` without an executor, and return whether there was one.

    rclpy has no public way to empty a subscription before it is destroyed. Holds from Humble to Lyrical.
    """
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if not taken:
        return False
    message, info = taken
    callback(message, _source_timestamp(info) if _HAS_MESSAGE_INFO else None)
    return True


def _source_timestamp(info: Mapping[str, Any]) -> int | None:
    return info["source_timestamp"] or None  # A middleware that does not know it gives 0.


def no_event_callbacks() -> Any:
    """Return `event_callbacks` for a subscription that may be destroyed while an executor spins.

    They leave out rclpy's default handlers, which raise in a multi-threaded executor when they are destroyed.
    The class is public, but has moved to another module after Humble.
    """
    return SubscriptionEventCallbacks(use_default_callbacks=False)


def watch_lost_messages(node: Node, subscription: Subscription, on_lost: Callable[[int], None]) -> None:
    """Have the executor call `on_lost` with the number of newly lost messages, until the subscription is destroyed.

    The public `message_lost` callback would install rclpy's own handler, which raises in the executor if the
    subscription is destroyed at the wrong moment, and fails where the middleware lacks the event. Polling the event
    does not work either: while a loss is unread, Fast DDS ends every wait on the subscription at once.
    Holds from Humble to Lyrical.
    """
    with contextlib.suppress(rclpy_implementation.UnsupportedEventTypeError):
        handler = _DestroyableEventHandler(
            callback_group=subscription.callback_group,
            callback=lambda status: on_lost(status.total_count_change),
            event_type=rclpy_implementation.rcl_subscription_event_type_t.RCL_SUBSCRIPTION_MESSAGE_LOST,
            parent_impl=subscription.handle,
        )
        subscription.event_handlers.append(handler)  # The node destroys these with the subscription.
        node.add_waitable(handler)


class _DestroyableEventHandler(EventHandler):  # type: ignore[misc]
    """An event handler that does nothing once it has been destroyed, where rclpy's raises InvalidHandle."""

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._event_index = None  # Otherwise `is_ready` would look up its index in an earlier wait set.
        with contextlib.suppress(InvalidHandle):
            super().add_to_wait_set(wait_set)

    def take_data(self) -> Any:
        with contextlib.suppress(InvalidHandle):
            return super().take_data()
        return None


class DestroySafeCallbackGroup(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """A mutually exclusive group whose callbacks may destroy each other's subscriptions, timers and clients.

    A multi-threaded executor may already have queued work for the entity that is destroyed. Humble's then raises
    InvalidHandle while it holds the group, and never releases it, so the node falls silent for good. This group turns
    such work down. Jazzy and later catch the error themselves.
    """

    def beginning_execution(self, entity: Any) -> bool:
        if not super().beginning_execution(entity):
            return False
        try:
            with getattr(entity, "handle", contextlib.nullcontext()):  # A waitable has no handle.
                return True
        except InvalidHandle:
            self.ending_execution(entity)
            return False


def forget_destroyed_entities(node: Node) -> None:
    """Remove the dead weak references from the node's default callback group.

    The group keeps one for every subscription and timer that it ever had, so it would grow with each lifecycle
    cycle. Holds from Humble to Lyrical.
    """
    references = node.default_callback_group.entities
    references -= {reference for reference in list(references) if reference() is None}


def lifecycle_state(node: Node) -> str:
    """Return the label of a lifecycle node's state, such as "inactive".

    rclpy offers it only through the get_state service. Holds from Humble to Lyrical.
    """
    _state_id, label = node._state_machine.current_state
    return label


def refuse_invalid_transitions(node: Node) -> None:
    """Make a lifecycle node's change_state service answer "failed" to a transition that its state does not have.

    If such a transition is requested by its number, rclpy raises in the executor, which ends the process.
    Holds from Humble to Lyrical.
    """
    service = node._service_change_state
    change_state = service.callback

    def change_state_or_refuse(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except rclpy_implementation.RCLError:
            response.success = False
            return response

    service.callback = change_state_or_refuse


def destroy_state_machine(node: Node) -> None:
    """Release a lifecycle node's state machine, if it has one yet.

    `destroy_node` leaves it alive, and it keeps the node in the ROS graph. Holds from Humble to Lyrical.
    """
    if state_machine := getattr(node, "_state_machine", None):
        state_machine.destroy_when_not_in_use()
