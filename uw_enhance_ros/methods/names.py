"""The names of the methods. Each is a module of this package.

setup.py reads this file before the dependencies are installed, so it must import nothing.
"""

# These are our own methods and those of the five papers.
MAIN = ("auto", "slam", "agw_dhe", "rghs", "dehaze_cc", "rypro", "imsrcr")
# These are classic methods to compare with.
BASELINES = ("gray_world", "white_patch", "hist_eq", "clahe", "icm", "ucm", "dcp", "msrcr", "fusion")
SURVEY = "survey"  # It learns from a seabed that moves past, and suits no other footage.
NONE = "none"  # It changes nothing, and so leaves only the filters that all methods share.
DEFAULT = "auto"

ENHANCING = (*MAIN, *BASELINES)  # For any footage
ALL = (*ENHANCING, NONE, SURVEY)
IN_DEPTH = (SURVEY, NONE)  # These work on 16 bits. All others get a frame that has been reduced to 8.
WITH_NODE = (*MAIN, SURVEY, NONE)  # Each of these also gets a node of its own, as an executable and as a component.


def class_name(method: str) -> str:
    """Return the name of a method's node class, such as AgwDheNode for agw_dhe."""
    return method.title().replace("_", "") + "Node"
