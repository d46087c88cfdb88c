"""The enhancer as a lifecycle node."""

import functools
from collections.abc import Callable
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level

_NEXT = {"unconfigured": "configure", "inactive": "activate"}


class ManagedNode(EnhanceNode, LifecycleNodeMixin):  # type: ignore[misc]
    """Configured, it has its publishers. Only while active does it subscribe, and hold threads and frames."""

    _state_machine: Any = None

    def _begin(self) -> None:
        LifecycleNodeMixin.__init__(self)
        self._failure, self._lasting = "", list(self.publishers)
        service = self._service_change_state
        service.callback = functools.partial(_refusing, service.callback)

    def destroy_node(self) -> None:
        super().destroy_node()
        if self._state_machine:  # It would keep the node in the graph.
            self._state_machine.destroy_when_not_in_use()

    def on_configure(self, _state: Any) -> Any:
        return self._attempt(self._advertise, undo=self._withdraw)

    def on_activate(self, _state: Any) -> Any:
        return self._attempt(self._listen, undo=self._rest)

    def on_deactivate(self, _state: Any) -> Any:
        self._rest()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _state: Any) -> Any:
        self._rest()
        self._withdraw()
        self._failure = ""
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _rest(self) -> None:
        super()._rest()
        entities = self.default_callback_group.entities  # rclpy keeps a weak reference to each that it ever had.
        entities -= {entity for entity in list(entities) if entity() is None}
        allocator.release()

    def _withdraw(self) -> None:
        """Undo `_advertise`, also where it got only part of the way."""
        for publisher in [publisher for publisher in self.publishers if publisher not in self._lasting]:
            self.destroy_publisher(publisher)
        self._outlets = []

    def _attempt(self, step: Callable[[], None], undo: Callable[[], None]) -> Any:
        self._failure = ""
        try:
            step()
        except Exception as error:  # rclpy would swallow it without a word.
            undo()
            self._failure = f"The last transition failed: {error} Correct that, and start the node again."
            self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _state(self) -> Finding:
        if self._cameras:
            return super()._state()
        state = self._state_machine.current_state[1]
        command = f"ros2 lifecycle set {self.get_fully_qualified_name()} {_NEXT.get(state)}"
        cure = f"Have its lifecycle manager bring it up, or run: {command}" if state in _NEXT else "Start it again."
        level = Level.ERROR if self._failure else Level.WARN
        return Finding(level, f"The node is {state}, so no frames go out. {self._failure or cure}")


def _refusing(change_state: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
    """Asked by number for a transition that the state lacks, rclpy raises, which would end the process."""
    try:
        return change_state(request, response)
    except rcl.RCLError:
        response.success = False
        return response
