"""A node class for each method of `names.WITH_NODE`, such as `AgwDheNode`."""

from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.nodes.enhance import EnhanceNode

for _method in names.WITH_NODE:
    _name = names.class_name(_method)
    _members = {"NAME": _method, "METHOD": _method, "__doc__": METHODS[_method].summary, "__module__": __name__}
    globals()[_name] = type(_name, (EnhanceNode,), _members)
