"""The enhancement methods, one module each.

A method's module has a frozen dataclass `Parameters`, and a function `apply(frame, parameters, scene)` that returns a
new BGR frame. The first line of its docstring is the summary that users see. `names` lists the methods, `registry`
loads them, and `shared_steps` holds what several of them use.
"""

from uw_enhance_ros.methods.registry import METHODS, Method

__all__ = ["METHODS", "Method"]
