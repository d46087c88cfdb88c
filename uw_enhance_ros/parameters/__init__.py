"""Declares and validates parameters. The module `files` reads them from ROS 2 parameter files."""

from uw_enhance_ros.parameters.declaration import (
    ParameterError,
    Spec,
    Value,
    literal,
    parameter,
    pick,
    specs,
    suggestion,
)

__all__ = ["ParameterError", "Spec", "Value", "literal", "parameter", "pick", "specs", "suggestion"]
