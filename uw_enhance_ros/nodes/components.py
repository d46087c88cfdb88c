"""Every node class, by its public name. Each method of `names.WITH_NODE` gets one here."""

from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.managed import ManagedNode
from uw_enhance_ros.nodes.probe import FeatureProbeNode
from uw_enhance_ros.nodes.source import SourceNode
from uw_enhance_ros.nodes.stereo import StereoNode
from uw_enhance_ros.nodes.stream import StreamNode

__all__ = ["EnhanceNode", "FeatureProbeNode", "ManagedNode", "SourceNode", "StereoNode", "StreamNode"]

for _method in names.WITH_NODE:
    _name = names.class_name(_method)
    _members = {"NAME": _method, "METHOD": _method, "__doc__": METHODS[_method].summary, "__module__": __name__}
    globals()[_name] = type(_name, (EnhanceNode,), _members)
    __all__ += [_name]
