"""The statements that make up a node's diagnostic status. This module needs no ROS."""

import enum
from typing import NamedTuple

REPORT_INTERVAL_S = 1.0  # Every node publishes its status at this interval.


class Level(enum.IntEnum):
    """The levels of diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


class Finding(NamedTuple):
    """One statement about a node. Above `Level.OK`, the text names the cause of a fault and its remedy."""

    level: Level
    text: str
