"""What the launch files share. Users copy those files, so every name that they import must keep working."""

from uw_enhance_ros.nodes.parts.launching.actions import enhancer, panel, pilot_pipeline, process, start
from uw_enhance_ros.nodes.parts.launching.arguments import (
    argument,
    enhancer_arguments,
    given,
    is_on,
    namespace_of,
    panel_arguments,
    parameters,
)
from uw_enhance_ros.nodes.parts.launching.recorder import recorder

__all__ = [
    "argument",
    "enhancer",
    "enhancer_arguments",
    "given",
    "is_on",
    "namespace_of",
    "panel",
    "panel_arguments",
    "parameters",
    "pilot_pipeline",
    "process",
    "recorder",
    "start",
]
