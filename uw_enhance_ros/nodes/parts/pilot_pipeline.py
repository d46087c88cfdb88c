"""`pilot_pipeline`: the nodes `source`, `enhance` and `stream` in one process, which hand each other their frames.

Each has the topics, the parameters and the status that it has in a process of its own. Only the input of `stream`
differs: it is the enhancer's output.
"""

from collections.abc import Iterator

from uw_enhance_ros.media.network import address
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.source import SourceNode
from uw_enhance_ros.nodes.stream import StreamNode


def create_nodes() -> Iterator[BaseNode]:
    """Yield each node as soon as it exists, so that the caller can destroy it if a later one refuses its settings."""
    yield (enhancer := EnhanceNode(use_intra_process_comms=True))
    output = enhancer.resolve_topic_name("enhanced/image")
    yield (stream := StreamNode(use_intra_process_comms=True, cli_args=["--ros-args", "-r", f"image:={output}"]))
    yield (source := SourceNode(use_intra_process_comms=True))  # It comes last, so that no frame of a file is missed.
    address.check_route(str(source.values()["source"]), str(stream.values()["stream_to"]))
