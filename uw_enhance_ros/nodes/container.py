"""`component_container`: hosts Python nodes in one process.

rclpy has no container of its own. This node offers the three services of rclcpp's ComponentManager, which is all that
`ros2 component` and launch_ros need.
"""

from typing import Any

from composition_interfaces.srv import ListNodes, LoadNode, UnloadNode
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.nodes.parts.component_loader import ComponentLoader, LoadError


class Container(Node):  # type: ignore[misc]
    """Adds the nodes that it loads to `executor`, and destroys them when it is destroyed itself."""

    def __init__(self, executor: Executor) -> None:
        super().__init__("ComponentManager", context=executor.context)
        self._loader = ComponentLoader(executor)
        self.create_service(LoadNode, "~/_container/load_node", self._on_load_node)
        self.create_service(UnloadNode, "~/_container/unload_node", self._on_unload_node)
        self.create_service(ListNodes, "~/_container/list_nodes", self._on_list_nodes)

    def destroy_node(self) -> None:
        self._loader.unload_all()
        super().destroy_node()

    def _on_load_node(self, request: Any, response: Any) -> Any:
        try:
            extra = {each.name: Parameter.from_parameter_msg(each).value for each in request.extra_arguments}
            intra_process = extra.get("use_intra_process_comms", False)  # The others mean nothing to rclpy.
            if not isinstance(intra_process, bool):
                raise LoadError(f"use_intra_process_comms must be true or false, not {intra_process!r}.")
            response.unique_id = self._loader.load(
                request.package_name,
                request.plugin_name,
                name=request.node_name,
                namespace=request.node_namespace,
                remaps=request.remap_rules,
                parameters=[Parameter.from_parameter_msg(parameter) for parameter in request.parameters],
                log_level=request.log_level,
                intra_process=intra_process,
            )
        except (LoadError, ValueError) as error:
            return self._report_failure(response, error)
        response.success = True
        response.full_node_name = self._loader.loaded[response.unique_id]
        return response

    def _on_unload_node(self, request: Any, response: Any) -> Any:
        try:
            self._loader.unload(request.unique_id)
        except LoadError as error:
            return self._report_failure(response, error)
        response.success = True
        return response

    def _on_list_nodes(self, _request: Any, response: Any) -> Any:
        loaded = self._loader.loaded
        response.unique_ids = list(loaded)
        response.full_node_names = list(loaded.values())
        return response

    def _report_failure(self, response: Any, error: Exception) -> Any:
        self.get_logger().error(str(error))
        response.success = False
        response.error_message = str(error)
        return response
