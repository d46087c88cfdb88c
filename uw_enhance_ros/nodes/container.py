"""The three services that make a node a component container."""

from typing import Any

from composition_interfaces.srv import ListNodes, LoadNode, UnloadNode
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.nodes.parts.loader import Loader, LoadError


class Container(Node):  # type: ignore[misc]
    def __init__(self, executor: Executor) -> None:
        super().__init__("ComponentManager", context=executor.context)
        self._loader = Loader(executor)
        self.create_service(LoadNode, "~/_container/load_node", self._load)
        self.create_service(UnloadNode, "~/_container/unload_node", self._unload)
        self.create_service(ListNodes, "~/_container/list_nodes", self._list)

    def destroy_node(self) -> None:
        self._loader.unload_all()
        super().destroy_node()

    def _load(self, request: Any, response: Any) -> Any:
        # Extra arguments, such as use_intra_process_comms, mean nothing to rclpy and are ignored.
        try:
            response.unique_id = self._loader.load(
                request.package_name,
                request.plugin_name,
                name=request.node_name,
                namespace=request.node_namespace,
                remaps=request.remap_rules,
                parameters=[Parameter.from_parameter_msg(p) for p in request.parameters],
                log_level=request.log_level,
            )
        except (LoadError, ValueError) as error:
            return self._refuse(response, error)
        response.success, response.full_node_name = True, self._loader.loaded[response.unique_id]
        return response

    def _unload(self, request: Any, response: Any) -> Any:
        try:
            self._loader.unload(request.unique_id)
        except LoadError as error:
            return self._refuse(response, error)
        response.success = True
        return response

    def _list(self, _request: Any, response: Any) -> Any:
        loaded = self._loader.loaded
        response.unique_ids, response.full_node_names = list(loaded), list(loaded.values())
        return response

    def _refuse(self, response: Any, error: Exception) -> Any:
        self.get_logger().error(str(error))
        response.success, response.error_message = False, str(error)
        return response
