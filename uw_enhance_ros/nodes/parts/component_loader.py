"""Loads and unloads Python components in a running executor, for the component container.

A component is a node class that its package lists as `package::Class` in the entry-point group `rclpy_components`.
The class must take the keywords of `rclpy.node.Node`.
"""

import itertools
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import Any

from rclpy.executors import Executor
from rclpy.logging import LoggingSeverity
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.parameters import suggestion

_ENTRY_POINT_GROUP = "rclpy_components"


class LoadError(Exception):
    """A component could not be loaded or unloaded. The others are unaffected."""


class ComponentLoader:
    """Keeps the loaded nodes under unique ids, which count up from 1."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._ids = itertools.count(1)
        self._nodes: dict[int, Node] = {}

    @property
    def loaded(self) -> dict[int, str]:
        """The full name of each loaded node, by its id."""
        return {unique_id: node.get_fully_qualified_name() for unique_id, node in self._nodes.items()}

    def load(
        self,
        package: str,
        plugin: str,
        *,
        name: str = "",
        namespace: str = "",
        remaps: Sequence[str] = (),
        parameters: Sequence[Parameter] = (),
        log_level: int = 0,
        intra_process: bool = False,
    ) -> int:
        """Create a node and return its id. `plugin` is `package::Class` or just `Class`. Raises LoadError.

        Only this package's nodes can use `intra_process` communication. For others it is ignored.
        """
        rules = [*remaps]
        if name:
            rules.append(f"__node:={name}")
        if namespace:
            rules.append(f"__ns:=/{namespace.strip('/')}")
        entry = _find_entry_point(package, plugin)
        try:
            severity = LoggingSeverity(log_level)
            node_class = entry.load()
            is_ours = isinstance(node_class, type) and issubclass(node_class, BaseNode)
            node = node_class(
                context=self._executor.context,
                cli_args=["--ros-args", *itertools.chain.from_iterable(("-r", rule) for rule in rules)],
                parameter_overrides=list(parameters),
                use_global_arguments=False,
                **({"use_intra_process_comms": intra_process} if is_ours else {}),
            )
        except Exception as error:  # A component may be another package's code, and raise anything.
            raise LoadError(f"{entry.name} did not start: {error}") from error
        if severity:
            node.get_logger().set_level(severity)
        self._executor.add_node(node)
        unique_id = next(self._ids)
        self._nodes[unique_id] = node
        return unique_id

    def unload(self, unique_id: int) -> None:
        if unique_id not in self._nodes:
            raise LoadError(f"No component has the id {unique_id}. Loaded: {self.loaded or 'none'}.")
        node = self._nodes.pop(unique_id)
        self._executor.remove_node(node)
        node.destroy_node()

    def unload_all(self) -> None:
        for unique_id in list(self._nodes):
            self.unload(unique_id)


def _find_entry_point(package: str, plugin: str) -> Any:
    known = {entry.name: entry for entry in entry_points(group=_ENTRY_POINT_GROUP)}
    wanted = plugin if "::" in plugin else f"{package}::{plugin}"
    if wanted not in known:
        raise LoadError(
            f"There is no Python component {wanted!r}.{suggestion(wanted, known)} "
            f"This container cannot host C++ components. Available: {', '.join(sorted(known)) or 'none'}."
        )
    return known[wanted]
