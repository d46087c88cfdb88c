"""How a parameter is declared, and in `files` how it is stored."""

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
