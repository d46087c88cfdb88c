"""What the launch files share."""

from uw_enhance_ros.nodes.parts.launching.arguments import (
    argument,
    enhancer,
    enhancer_arguments,
    given,
    is_on,
    namespace_of,
    parameters,
    process,
    start,
)

__all__ = [
    "argument",
    "enhancer",
    "enhancer_arguments",
    "given",
    "is_on",
    "namespace_of",
    "parameters",
    "process",
    "start",
]
