"""Reads and sets the enhancer's parameters through its services, from an asyncio loop."""

import asyncio
import concurrent.futures
import contextlib
import math
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple

from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter

from uw_enhance_ros.enhancing.settings import is_ros_parameter
from uw_enhance_ros.nodes.parts.descriptors import from_descriptor
from uw_enhance_ros.nodes.parts.panel.errors import RequestError
from uw_enhance_ros.nodes.parts.panel.executor_queue import ExecutorQueue
from uw_enhance_ros.parameters import ParameterError, Spec, Value, suggestion

_SERVICES = {
    ListParameters: "list_parameters",
    DescribeParameters: "describe_parameters",
    GetParameters: "get_parameters",
    SetParametersAtomically: "set_parameters_atomically",
}
_TIMEOUT_S = 3.0  # For all of a request, so that presses of a button do not pile up while the enhancer is away
_RETRY_INTERVAL_S = 0.05  # While a service has not been discovered
_DESCRIPTOR_LIFETIME_S = 1.5  # After this long without an answer, another node may have taken the enhancer's name.


class Parameters(NamedTuple):
    """The enhancer's own parameters at one moment, by name. Those that rclpy declares are left out."""

    specs: Mapping[str, Spec]
    values: Mapping[str, Value]

    def spec(self, name: str) -> Spec:
        if name not in self.specs:
            raise ParameterError(f"The enhancer has no parameter {name!r}.{suggestion(name, self.specs)}")
        return self.specs[name]


Change = Callable[[Parameters], Mapping[str, object]]  # Gives the values to set, from the current ones.


class ParameterClient:
    """Its coroutines raise RequestError, with the text of `absence_reason`, if the enhancer does not answer."""

    def __init__(self, node: Node, executor: ExecutorQueue, absence_reason: Callable[[], str]) -> None:
        self._node = node
        self._executor = executor
        self._absence_reason = absence_reason
        self._clients: dict[type, Any] = {}
        self._lock = asyncio.Lock()
        self._specs: dict[str, Spec] = {}
        self._last_read = Parameters({}, {})
        self._last_read_s = -math.inf

    def connect(self, enhancer: str) -> None:
        """Address the node with this full name from now on. Call this in the executor."""
        for client in self._clients.values():
            self._node.destroy_client(client)
        self._clients = {kind: self._node.create_client(kind, f"{enhancer}/{name}") for kind, name in _SERVICES.items()}
        self._last_read_s = -math.inf

    async def read(self, max_age_s: float = 0.0) -> Parameters:
        """Return the parameters. The result of an earlier call may serve, if it is younger than `max_age_s`."""
        return await self._in_turn(lambda: self._read(max_age_s))

    async def update(self, change: Change) -> Parameters:
        """Set all of the values that `change` gives, or raise ParameterError and set none. Return the new state."""
        return await self._in_turn(lambda: self._update(change))

    async def _in_turn(self, operation: Callable[[], Any]) -> Parameters:
        """Run one operation at a time, so that two quick steps add up."""

        async def locked() -> Parameters:
            async with self._lock:
                return await operation()

        try:
            return await asyncio.wait_for(locked(), _TIMEOUT_S)
        except asyncio.TimeoutError:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, self._absence_reason()) from None

    async def _read(self, max_age_s: float = 0.0) -> Parameters:
        age_s = time.monotonic() - self._last_read_s
        if age_s < max_age_s:
            return self._last_read
        must_describe = age_s > _DESCRIPTOR_LIFETIME_S
        while must_describe or not (values := await self._get_values()):
            await self._describe()
            must_describe = False
        self._last_read, self._last_read_s = Parameters(self._specs, values), time.monotonic()
        return self._last_read

    async def _describe(self) -> None:
        names = [name for name in (await self._call(ListParameters)).result.names if not is_ros_parameter(name)]
        descriptors = (await self._call(DescribeParameters, names=names)).descriptors
        self._specs = {each.name: spec for each in descriptors if (spec := from_descriptor(each))}

    async def _get_values(self) -> dict[str, Value]:
        """Return the values, or nothing if the node lacks one of the described parameters."""
        messages = (await self._call(GetParameters, names=list(self._specs))).values
        values = [Parameter.from_parameter_msg(ParameterMessage(value=message)).value for message in messages]
        if len(values) != len(self._specs) or None in values:
            return {}
        return dict(zip(self._specs, values, strict=True))

    async def _update(self, change: Change) -> Parameters:
        current = await self._read()
        checked = {name: current.spec(name).check(name, value) for name, value in change(current).items()}
        changed = {name: value for name, value in checked.items() if value != current.values[name]}
        if not changed:
            return current
        if fixed := [name for name in changed if current.specs[name].read_only]:
            raise ParameterError(f"{fixed[0]} cannot be changed while this enhancer runs. Start it with another value.")
        messages = [Parameter(name, value=value).to_parameter_msg() for name, value in changed.items()]
        result = (await self._call(SetParametersAtomically, parameters=messages)).result
        if not result.successful:
            raise ParameterError(result.reason or "The enhancer refused the change, and gave no reason.")
        self._last_read = Parameters(current.specs, {**current.values, **changed})
        return self._last_read

    async def _call(self, kind: Any, **fields: object) -> Any:
        """Return the response of the service of this type, waiting for the service if need be."""
        while (response := await self._call_if_ready(kind, kind.Request(**fields))) is None:
            await asyncio.sleep(_RETRY_INTERVAL_S)
        return response

    async def _call_if_ready(self, kind: type, request: object) -> Any:
        answer: concurrent.futures.Future[Any] = concurrent.futures.Future()

        def resolve(response: object) -> None:
            with contextlib.suppress(concurrent.futures.InvalidStateError):  # The caller has given up.
                answer.set_result(response)

        def send() -> None:
            client = self._clients.get(kind)
            if answer.cancelled() or not (client and client.service_is_ready()):
                resolve(None)
                return
            pending = client.call_async(request)

            def forget_if_cancelled(_answer: object) -> None:
                if answer.cancelled():
                    self._executor.submit(lambda: client.remove_pending_request(pending))

            pending.add_done_callback(lambda done: resolve(done.result()))
            answer.add_done_callback(forget_if_cancelled)

        self._executor.submit(send)
        return await asyncio.wrap_future(answer)
