"""What every node of the package has: checked parameters, threads that end with it, diagnostics."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.enhancing.settings import unknown_keys
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.throttled_logger import Journal
from uw_enhance_ros.nodes.parts.input.callback_group import Rationed
from uw_enhance_ros.nodes.parts.input.image_subscriber import Inlet
from uw_enhance_ros.nodes.parts.input.subscription import FOLLOW_INTERVAL
from uw_enhance_ros.nodes.parts.worker import Worker
from uw_enhance_ros.parameters import ParameterError, Spec, Value

T = TypeVar("T")
_CLOCK_RATION = 0.01  # Seconds


class BaseNode(Node):  # type: ignore[misc]
    """Takes the keywords of `rclpy.node.Node`. Subclasses set themselves up in `_start`."""

    NAME: ClassVar[str]
    STAMPS_FRAMES: ClassVar[bool] = False  # Whether it needs every tick of a simulated clock
    finished = False  # An executable ends once its node sets this.

    def __init__(self, node_name: str | None = None, **options: Any) -> None:
        super().__init__(node_name or self.NAME, **options)
        self.journal = Journal(self.get_logger())
        self._specs: Mapping[str, Spec] = {}
        self._stored: dict[str, Value] | None = None
        self._workers: list[Worker[Any]] = []
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        try:
            self._start()
        except BaseException:
            self.destroy_node()  # Leave no half-made node in the graph.
            raise

    def _start(self) -> None:
        raise NotImplementedError

    def create_subscription(self, msg_type: Any, topic: str, *arguments: Any, **options: Any) -> Any:
        # rclpy's own, under use_sim_time. A simulator ticks a thousand times a second, and Python pays for each.
        if topic == "/clock" and not options and not self.STAMPS_FRAMES:
            options = {"callback_group": Rationed(_CLOCK_RATION)}
        return super().create_subscription(msg_type, topic, *arguments, **options)

    def destroy_node(self) -> None:
        self._end_workers()
        super().destroy_node()

    def _end_workers(self) -> None:
        while self._workers:
            self._workers.pop().close()

    def worker(self, name: str, work: Callable[[T], None], depth: int = 1) -> Worker[T]:
        def report(error: Exception) -> None:
            if self.context.ok():
                self.journal.note(f"{name} failed: {error!r}", 1, error=True)

        worker = Worker(f"{self.get_name()}:{name}", work, report, depth)
        self._workers.append(worker)
        return worker

    def _every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that runs on when a simulated clock stops."""
        return self.create_timer(seconds, callback, clock=self._steady_clock)

    def _keep_following(self, inlets: Sequence[Inlet]) -> Any:
        """Returns the timer."""

        def follow() -> None:
            for inlet in inlets:
                inlet.follow()
            # While frames flow there is no hurry, and each look takes time from one of them.
            flowing = all(inlet.pulse.within(2 * FOLLOW_INTERVAL) for inlet in inlets)
            timer.timer_period_ns = round(1e9 * FOLLOW_INTERVAL * (5 if flowing else 1))

        for inlet in inlets:
            inlet.follow()
        timer = self._every(FOLLOW_INTERVAL, follow)
        return timer

    def _report_every_second(self, report: Callable[[], None]) -> None:
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._every(1.0, report)

    def _declare(self, specs: Mapping[str, Spec], fixed: Sequence[str] = ()) -> None:
        """Declare parameters. Those in `fixed` keep their default, whatever a shared file says."""
        self._specs = specs
        given = self._parameter_overrides
        for sentence in unknown_keys(given).values():
            self.get_logger().warning(f"{sentence} It is ignored.")
        for name, spec in specs.items():
            value = spec.default
            if name in given and name not in fixed:
                value = self._accept(name, spec.check(name, given[name].value))
            if self.has_parameter(name):  # By automatically_declare_parameters_from_overrides
                self.undeclare_parameter(name)
            self.declare_parameter(name, value, _descriptor(spec), ignore_override=True)
        self.add_on_set_parameters_callback(self._validate)

    def _accept(self, _name: str, value: Value) -> Value:
        """What to store for a valid value. A subclass may still refuse it, with ParameterError."""
        return value

    def values(self) -> dict[str, Value]:
        """As stored, not as offered: a later callback can veto what we accepted."""
        if self._stored is None:
            self._stored = {name: self.get_parameter(name).value for name in self._specs}
        return self._stored

    def _validate(self, parameters: list[Parameter]) -> SetParametersResult:
        reasons, self._stored = [], None
        for index, parameter in enumerate(parameters):
            if spec := self._specs.get(parameter.name):
                # With dynamic typing, rclpy has already given the descriptor the type on offer.
                self.describe_parameter(parameter.name).type = Parameter("", value=spec.default).type_.value
                try:
                    # rclpy stores what this list holds, so 2 is stored as 2.0.
                    value = self._accept(parameter.name, spec.check(parameter.name, parameter.value))
                    parameters[index] = Parameter(parameter.name, value=value)
                except ParameterError as error:
                    reasons.append(str(error))
        return SetParametersResult(successful=not reasons, reason=" ".join(reasons))

    def _report(self, task: str, hardware: str, findings: Sequence[Finding], values: Mapping[str, object]) -> None:
        """Publish one status, with the gravest findings. Viewers render HTML, so text is escaped."""
        self.journal.sum_up()
        level = max(finding.level for finding in findings)
        shown = sorted((f for f in findings if f.level or level == Level.OK), key=lambda f: -f.level)
        status = DiagnosticStatus(
            level=bytes([level]),
            # The aggregator keys by this name alone, so it holds the namespace.
            name=f"{self.get_fully_qualified_name()}: {task}",
            message=_text(" ".join(finding.text for finding in shown)),
            hardware_id=_text(hardware),
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def _text(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else html.escape(str(value), quote=False)


def _descriptor(spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=spec.description, read_only=spec.read_only)
    if spec.choices:
        descriptor.additional_constraints = spec.valid
    if spec.limits:
        low, high = spec.limits
        descriptor.dynamic_typing = True
        if isinstance(spec.default, float):
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
        else:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    return descriptor
