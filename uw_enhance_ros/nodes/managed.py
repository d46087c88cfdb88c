"""`managed_node`: the enhancer as a lifecycle node. It has the topics and parameters of `enhance_node`."""

from collections.abc import Callable
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.middleware import rclpy_compat

_NEXT_TRANSITION = {"unconfigured": "configure", "inactive": "activate"}  # From each state towards "active"


class ManagedNode(EnhanceNode, LifecycleNodeMixin):  # type: ignore[misc]
    """Creates its publishers when it is configured. It has subscriptions, threads and frames only while active."""

    def _connect(self) -> None:
        LifecycleNodeMixin.__init__(self)
        rclpy_compat.refuse_invalid_transitions(self)
        self._transition_error = ""
        self._permanent_publishers = list(self.publishers)  # Such as /diagnostics

    def destroy_node(self) -> None:
        super().destroy_node()
        rclpy_compat.destroy_state_machine(self)

    def on_configure(self, _state: Any) -> Any:
        return self._try_transition(self._advertise, undo=self._unadvertise)

    def on_activate(self, _state: Any) -> Any:
        return self._try_transition(self._subscribe, undo=self._unsubscribe)

    def on_deactivate(self, _state: Any) -> Any:
        self._unsubscribe()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _state: Any) -> Any:
        self._unsubscribe()
        self._unadvertise()
        allocator.release_kept_frames()
        self._transition_error = ""
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _unsubscribe(self) -> None:
        super()._unsubscribe()
        rclpy_compat.forget_destroyed_entities(self)

    def _unadvertise(self) -> None:
        """Undo `_advertise`, also if it failed halfway."""
        for publisher in list(self.publishers):
            if publisher not in self._permanent_publishers:
                self.destroy_publisher(publisher)
        self._image_publishers = ()

    def _try_transition(self, step: Callable[[], None], undo: Callable[[], None]) -> Any:
        self._transition_error = ""
        try:
            step()
        except Exception as error:  # rclpy would swallow it without logging anything.
            undo()
            self._transition_error = f"The last transition failed: {error} Correct that, and start the node again."
            self.get_logger().error(self._transition_error)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _activity(self) -> Finding:
        if self._cameras:
            return super()._activity()
        state = rclpy_compat.lifecycle_state(self)
        text = f"The node is {state}, so no frames go out."
        if self._transition_error:
            return Finding(Level.ERROR, f"{text} {self._transition_error}")
        if state not in _NEXT_TRANSITION:
            return Finding(Level.WARN, f"{text} Start it again.")
        command = f"ros2 lifecycle set {self.get_fully_qualified_name()} {_NEXT_TRANSITION[state]}"
        return Finding(Level.WARN, f"{text} Have its lifecycle manager bring it up, or run: {command}")
