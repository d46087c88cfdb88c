"""Polls the ROS graph so that subscriptions can adapt to their publishers. Humble has no event for a new publisher."""

from collections.abc import Callable, Sequence

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog

_INTERVAL_S = 0.1
_INTERVAL_WHILE_STREAMING_S = 0.5  # There is no hurry while frames arrive, and each poll takes time from one of them.
_STREAMING_GAP_S = 0.2  # A topic counts as streaming if its last message is no older than this.


class GraphPoller:
    """Calls `update` at once, and then periodically on the steady clock.

    It slows down while all the `watchdogs` are being fed. Without any watchdog it never slows down.
    """

    def __init__(self, node: Node, update: Callable[[], None], watchdogs: Sequence[Watchdog] = ()) -> None:
        self._node = node
        self._update = update
        self._watchdogs = watchdogs
        update()
        self._timer = node.create_timer(_INTERVAL_S, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        self._node.destroy_timer(self._timer)

    def _poll(self) -> None:
        self._update()
        is_streaming = self._watchdogs and all(each.was_fed_within(_STREAMING_GAP_S) for each in self._watchdogs)
        self._timer.timer_period_ns = round(1e9 * (_INTERVAL_WHILE_STREAMING_S if is_streaming else _INTERVAL_S))
