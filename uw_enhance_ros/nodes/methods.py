"""The nodes that hold one method each: `agw_dhe_node` runs `AgwDheNode`, and so on.

Each is an `EnhanceNode` with a fixed `method`. The classes are generated from `names.WITH_NODE`, so that a new method
needs no code here.
"""

from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.nodes.enhance import EnhanceNode


def _node_class(method: str) -> type:
    members = {"NAME": method, "METHOD": method, "__doc__": METHODS[method].summary, "__module__": __name__}
    return type(names.class_name(method), (EnhanceNode,), members)


globals().update({names.class_name(method): _node_class(method) for method in names.WITH_NODE})
