"""The base class of the package's nodes: validated parameters, worker threads that end with the node, and a status."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from uw_enhance_ros.nodes.parts.diagnostics.findings import REPORT_INTERVAL_S, Finding
from uw_enhance_ros.nodes.parts.diagnostics.status import StatusPublisher
from uw_enhance_ros.nodes.parts.diagnostics.throttled_logger import ThrottledLogger
from uw_enhance_ros.nodes.parts.input.callback_group import RateLimitedCallbackGroup
from uw_enhance_ros.nodes.parts.middleware import rclpy_compat
from uw_enhance_ros.nodes.parts.node_parameters import NodeParameters
from uw_enhance_ros.nodes.parts.worker import WorkerGroup
from uw_enhance_ros.parameters import Spec, Value

_MIN_CLOCK_INTERVAL_S = 0.01  # The least time between two /clock messages that a node handles


class Status(NamedTuple):
    """What a node reports on /diagnostics."""

    hardware_id: str
    findings: Sequence[Finding]
    values: Mapping[str, object]


class BaseNode(Node):  # type: ignore[misc]
    """Takes the keywords of `rclpy.node.Node`. A subclass does its wiring in `_set_up`.

    Nodes in one process that all have `use_intra_process_comms` hand each other raw frames without serializing them.
    """

    NAME: ClassVar[str]  # The default node name
    NEEDS_EVERY_CLOCK_TICK: ClassVar[bool] = False  # True for a node that stamps frames with its clock
    finished = False  # An executable exits once its node has set this.

    def __init__(self, node_name: str | None = None, *, use_intra_process_comms: bool = False, **options: Any) -> None:
        self._callback_group = rclpy_compat.DestroySafeCallbackGroup()  # Node's constructor already uses it.
        super().__init__(node_name or self.NAME, **options)
        self._intra_process = use_intra_process_comms
        self._fault_log = ThrottledLogger(self.get_logger())
        self._workers = WorkerGroup(self.get_name(), self._log_worker_error)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        try:
            self._set_up()
        except BaseException:
            self.destroy_node()  # A half-made node must not stay in the graph.
            raise

    @property
    def default_callback_group(self) -> Any:
        """Mutually exclusive as rclpy's own, and also safe for replacing subscriptions in a multi-threaded executor."""
        return self._callback_group

    def _set_up(self) -> None:
        raise NotImplementedError

    def destroy_node(self) -> None:
        self._workers.close()
        super().destroy_node()

    def create_subscription(self, msg_type: Any, topic: str, *arguments: Any, **options: Any) -> Any:
        """Create a subscription as rclpy does, but limit the rate of rclpy's own subscription to /clock.

        A simulator publishes /clock a thousand times a second, and each message costs a Python callback.
        """
        if topic == "/clock" and not options and not self.NEEDS_EVERY_CLOCK_TICK:
            options = {"callback_group": RateLimitedCallbackGroup(_MIN_CLOCK_INTERVAL_S)}
        return super().create_subscription(msg_type, topic, *arguments, **options)

    def values(self) -> dict[str, Value]:
        """Return the current values of the package's parameters, by name. Any thread may call this."""
        return self._node_parameters.values()

    def _declare_specs(self, specs: Mapping[str, Spec], fixed: Collection[str] = ()) -> None:
        """Declare the node's parameters. Those in `fixed` keep their default, whatever a shared file says."""
        self._node_parameters = NodeParameters(self, specs, self._convert_parameter, fixed)

    def _convert_parameter(self, _name: str, value: Value) -> Value:
        """Return what to store for a valid value. A subclass may change it, or refuse it with ParameterError."""
        return value

    def _create_steady_timer(self, period_s: float, callback: Callable[[], None]) -> Any:
        """Create a timer that keeps running when a simulated clock stops."""
        return self.create_timer(period_s, callback, clock=self._steady_clock)

    def _start_diagnostics(self, task: str, get_status: Callable[[], Status]) -> None:
        """Publish the result of `get_status` periodically, as the status `/NAMESPACE/NODE: task`."""
        publisher = StatusPublisher(self, task)

        def publish() -> None:
            status = get_status()
            self._fault_log.flush()
            publisher.publish(status.hardware_id, status.findings, status.values)

        self._create_steady_timer(REPORT_INTERVAL_S, publish)

    def _log_worker_error(self, worker_name: str, error: Exception) -> None:
        if self.context.ok():  # After a shutdown, publishing is expected to fail.
            self._fault_log.log(f"{worker_name} failed: {error!r}", 1, error=True)
