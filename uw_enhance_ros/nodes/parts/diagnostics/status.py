"""Publishes a node's findings and measurements as one DiagnosticStatus on /diagnostics."""

import html
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level


class StatusPublisher:
    """Publishes the status named `/NAMESPACE/NODE: TASK`.

    diagnostic_aggregator tells statuses apart by their name alone, so the name includes the namespace.
    config/aggregator.yaml matches on `task`.
    """

    def __init__(self, node: Node, task: str) -> None:
        self._name = f"{node.get_fully_qualified_name()}: {task}"
        self._clock = node.get_clock()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(self, hardware_id: str, findings: Sequence[Finding], values: Mapping[str, object]) -> None:
        """Publish one status at the level of the most severe finding.

        The message lists the findings from the most severe down. Findings at `Level.OK` are left out if there is
        any fault.
        """
        faults = [finding for finding in findings if finding.level != Level.OK]
        shown = sorted(faults or findings, key=lambda finding: finding.level, reverse=True)
        status = DiagnosticStatus(
            level=bytes([shown[0].level]),
            name=self._name,
            message=_as_text(" ".join(finding.text for finding in shown)),
            hardware_id=_as_text(hardware_id),
            values=[KeyValue(key=key, value=_as_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._clock.now().to_msg()
        self._publisher.publish(message)


def _as_text(value: object) -> str:
    """Format a value for a status. Viewers such as Foxglove render HTML, so text is escaped."""
    if isinstance(value, float):
        return f"{value:.3f}"
    return html.escape(str(value), quote=False)
