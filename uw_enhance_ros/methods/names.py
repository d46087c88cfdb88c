"""The registry: each name is a module of this package. setup.py reads it too, so it imports nothing."""

# These also get an executable and a component of their own.
WITH_NODE = ("auto", "slam", "agw_dhe", "rghs", "dehaze_cc", "rypro", "imsrcr")
BASELINES = ("gray_world", "white_patch", "hist_eq", "clahe", "icm", "ucm", "dcp", "msrcr", "fusion")
DEFAULT = "auto"


def class_name(method: str) -> str:
    """The node class of a method: AgwDheNode for agw_dhe."""
    return method.title().replace("_", "") + "Node"
