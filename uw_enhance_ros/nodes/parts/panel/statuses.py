"""Follows /diagnostics, to find the enhancer and to show its status."""

import html
import re
import time
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from uw_enhance_ros.nodes.parts.diagnostics.findings import REPORT_INTERVAL_S, Finding, Level
from uw_enhance_ros.nodes.parts.topics import format_list
from uw_enhance_ros.parameters import ParameterError

_NODE_NAME = r"(?=.{0,200}$)(?:/[A-Za-z_][A-Za-z0-9_]*)+"
_STATUS_NAME = re.compile(f"({_NODE_NAME}): (enhancement|camera|stream)")
_STATUS_TIMEOUT_S = 3.5 * REPORT_INTERVAL_S
_DISCOVERY_S = 2 * REPORT_INTERVAL_S  # This long after the first enhancer, all that run have been heard.
_QUEUE_DEPTH = 50  # A vehicle has many nodes that publish on /diagnostics.


class NodeStatus(NamedTuple):
    node: str
    task: str
    finding: Finding
    values: dict[str, str]
    received_s: float  # On the steady clock
    first_received_s: float  # When the node began to report


class StatusMonitor:
    """Chooses the enhancer, and keeps its status. Any thread may read from it.

    `wanted` is the `enhancer` parameter. If that is empty, the choice falls on `enhance` in the node's namespace, or
    else on the only enhancer in or below that namespace. `on_chosen` gets the full name, in the executor, once that
    node has reported as an enhancer. So no other kind of node is ever addressed.
    """

    def __init__(self, node: Node, wanted: str, on_chosen: Callable[[str], None]) -> None:
        self._prefix = node.get_namespace().rstrip("/") + "/"
        self._wanted = wanted if wanted.startswith("/") or not wanted else self._prefix + wanted
        if wanted and not re.fullmatch(_NODE_NAME, self._wanted):
            raise ParameterError(f"enhancer must be a node's name, such as /auv/enhance, not {wanted!r}.")
        self._on_chosen = on_chosen
        self._statuses: dict[str, NodeStatus] = {}  # By node. It is replaced and never changed, for other threads.
        self._other_enhancers: set[str] = set()
        self.enhancer = ""  # The full name of the chosen node
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, _QUEUE_DEPTH)

    def enhancer_status(self) -> NodeStatus | None:
        """Return the enhancer's status, unless it has stopped reporting."""
        return self._recent().get(self.enhancer)

    def companion_faults(self) -> list[NodeStatus]:
        """Return the faults of source_node and stream_node in the enhancer's namespace."""
        namespace = self.enhancer.rpartition("/")[0]
        return [
            status
            for node, status in sorted(self._recent().items())
            if node.rpartition("/")[0] == namespace and status.task != "enhancement" and status.finding.level > Level.OK
        ]

    def absence_reason(self) -> str:
        """Return the cause and the fix, for when the enhancer does not report or does not answer."""
        running = self._running_enhancers()
        others = [name for name in running if name != self.enhancer]
        listing = f" Enhancers that run: {format_list(others)}." if others else ""
        if name := self.enhancer or self._wanted:
            return f"The enhancer {name} does not answer. Start it, or check the link to its computer.{listing}"
        if running:
            return f"No enhancer is chosen yet. If that lasts, name one in the panel's enhancer parameter.{listing}"
        return "No enhancer runs. Start one, with the same ROS_DOMAIN_ID as the panel."

    def _recent(self) -> dict[str, NodeStatus]:
        oldest_s = time.monotonic() - _STATUS_TIMEOUT_S
        return {node: status for node, status in self._statuses.items() if status.received_s > oldest_s}

    def _running_enhancers(self) -> list[str]:
        return sorted(node for node, status in self._recent().items() if status.task == "enhancement")

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if match := _STATUS_NAME.fullmatch(status.name):
                # Our nodes escape their text for viewers that render HTML. The page shows text as it is.
                finding = Finding(Level(min(status.level[0], Level.ERROR)), html.unescape(status.message))
                values = {entry.key: html.unescape(entry.value) for entry in status.values}
                now, recent = time.monotonic(), self._recent()
                first_received_s = recent[match[1]].first_received_s if match[1] in recent else now
                received = NodeStatus(match[1], match[2], finding, values, now, first_received_s)
                self._statuses = {**recent, received.node: received}
                if received.node == self.enhancer:
                    # These run beside it, so they serve other cameras. While it restarts, they must not take its place.
                    self._other_enhancers |= set(self._running_enhancers()) - {self.enhancer}
                elif not self.enhancer_status() and (choice := self._choose()):
                    self.enhancer = choice
                    self._on_chosen(choice)

    def _choose(self) -> str:
        """Return the enhancer to use from now on, or an empty string if that is not clear yet."""
        running = self._running_enhancers()
        if self._wanted:
            return self._wanted if self._wanted in running else ""
        candidates = [name for name in running if name.startswith(self._prefix) and name not in self._other_enhancers]
        if self._prefix + "enhance" in candidates:
            return self._prefix + "enhance"
        if len(candidates) == 1 and time.monotonic() > self._statuses[candidates[0]].first_received_s + _DISCOVERY_S:
            return candidates[0]
        return ""
