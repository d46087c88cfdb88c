"""Runs a replay from within the launch: starts the player once all listen, and ends once the last frame is out."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from launch import LaunchContext, LaunchDescription, logging
from launch.event_handlers import OnProcessIO
from launch.events import IncludeLaunchDescription, Shutdown
from launch_ros.ros_adapters import get_ros_node

from uw_enhance_ros.media.errors import MediaError

_LOOK = 0.05  # Seconds between two looks
_DISCOVERY = 2.0  # Seconds in which a consumer that is already running makes itself known
_MATCHING = 5.0  # Seconds for the enhancer to connect to it. One whose QoS does not fit never will.
_DRAINING = 30.0
_LEFT_OUT = {
    "dropped": "were dropped, as the method fell behind: give a lower rate.",
    "rejected": "could not be decoded.",
    "idle": "were passed over, as the enhancer is lazy and nobody listened.",
}


class Player(NamedTuple):
    """A process that starts paused, and the call that lets it play."""

    name: str
    process: Any
    service: str
    kind: Any
    request: Any


class Stage(NamedTuple):
    enhancer: str  # The node's full name
    source: str  # The camera's topic, without its transport
    outputs: Sequence[str]
    consumers: int  # How many to wait for
    frames: int


async def conduct(context: LaunchContext, stage: Stage, players: Sequence[Player]) -> None:
    """If a player fails before its first frame, the next takes over. Raises MediaError if none is left."""
    with contextlib.suppress(asyncio.CancelledError):  # The launch is ending.
        conductor = _Conductor(context, stage)
        for player in players:
            if not (fault := await conductor.play(player)):
                break
            if conductor.count("frames_received") or player is players[-1]:
                advice = " Try player:=source_node, which also reads damaged bags." * (player.name == "rosbag2")
                raise MediaError(f"{player.name} could not play the bag: {fault}{advice}")
            conductor.logger.warning(f"{player.name} could not play the bag: {fault} {players[-1].name} takes over.")
        conductor.sum_up()
        await context.emit_event(Shutdown(reason="The bag has ended."))


class _Conductor:
    def __init__(self, context: LaunchContext, stage: Stage) -> None:
        self._context, self._stage, self._node = context, stage, get_ros_node(context)
        self._counts, self._earlier = Counter[str](), Counter[str]()  # The second is of enhancers that have died.
        self._reports, self._began = 0, time.monotonic()
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self.logger = logging.get_logger("replay")

    def count(self, key: str) -> int:
        return self._counts[key] + self._earlier[key]

    async def play(self, player: Player) -> str:
        """Returns why it failed, or nothing."""
        said = bytearray()

        def hear(event: Any) -> None:
            said[:] = said[-4096:] + event.text

        self._context.register_event_handler(OnProcessIO(target_action=player.process, on_stderr=hear, on_stdout=hear))
        await self._context.emit_event(IncludeLaunchDescription(LaunchDescription([player.process])))
        start = asyncio.ensure_future(self._start(player))
        try:
            await _until(lambda: player.process.return_code is not None or (start.done() and start.result()))
        finally:
            start.cancel()
        await self._drain()
        return _fault(player.process.return_code, said.decode(errors="replace"))

    def sum_up(self) -> None:
        out, frames = self.count("frames_published"), self._stage.frames
        why = [f"{count} {text}" for key, text in _LEFT_OUT.items() if (count := self.count(f"frames_{key}"))]
        if (missed := frames - self.count("frames_received")) > 0:
            why.append(f"{missed} were not counted by the enhancer: see the messages above.")
        text = " ".join([f"{out} of the bag's {frames} frames came out.", *why])
        if not self.count("frames_received"):
            raise MediaError(text)
        (self.logger.warning if why else self.logger.info)(text)

    async def _start(self, player: Player) -> None:
        stage, client = self._stage, self._node.create_client(player.kind, player.service)
        await _until(lambda: client.service_is_ready() and self._reports and self._is_connected())
        if self._counts["consumers"] < stage.consumers:
            self.logger.info(f"The replay starts once {stage.consumers} subscribe to {' or '.join(stage.outputs)}.")
            await _until(lambda: self._counts["consumers"] >= stage.consumers)
        await _until(lambda: time.monotonic() > self._began + _DISCOVERY)
        await _until(
            lambda: self._counts["consumers"] >= sum(map(self._node.count_subscribers, stage.outputs)), _MATCHING
        )
        nodes = self._node.get_node_names_and_namespaces()
        if [f"{namespace.rstrip('/')}/{name}" for name, namespace in nodes].count(stage.enhancer) > 1:
            self.logger.warning(f"Another {stage.enhancer} seems to run. End it, or give this one a namespace.")
        while not await _until(client.call_async(player.request).done, 2.0):  # DDS can lose a first call.
            pass

    def _is_connected(self) -> bool:
        """The enhancer takes on the player's reliability once it has found it, unless the user has fixed that."""
        for topic in (self._stage.source, f"{self._stage.source}/compressed"):
            offers = {found.qos_profile.reliability for found in self._node.get_publishers_info_by_topic(topic)}
            for found in self._node.get_subscriptions_info_by_topic(topic):
                if offers and f"{found.node_namespace.rstrip('/')}/{found.node_name}" == self._stage.enhancer:
                    return found.qos_profile.reliability in offers or self._reports > _MATCHING
        return False

    async def _drain(self) -> None:
        """Until two reports in a row find no frame left in the enhancer. Consumers get the time between them."""
        deadline, calm = time.monotonic() + _DRAINING, 0
        while calm < 2 and await self._next_report(deadline - time.monotonic()):
            ended = sum(self._counts[f"frames_{ending}"] for ending in ("published", *_LEFT_OUT))
            calm = calm + 1 if self._counts["frames_received"] == ended else 0

    async def _next_report(self, seconds: float) -> bool:
        before = self._reports
        return await _until(lambda: self._reports > before, seconds)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name.startswith(f"{self._stage.enhancer}: "):
                counts = Counter({pair.key: int(pair.value) for pair in status.values if pair.value.isdecimal()})
                if counts["frames_received"] < self._counts["frames_received"]:
                    self._earlier += self._counts
                self._counts = counts
                self._reports += 1


def _fault(code: int, output: str) -> str:
    """rosbag2 ends with 0 after an error in the middle of a bag."""
    if code < 0:
        return f"Signal {-code} ended it."
    lines = output.strip().splitlines() or [f"It ended with code {code}"]
    errors = [line for line in lines if "Failed to play" in line] or lines[-1:] * bool(code)
    return errors[-1].rpartition("]: ")[2].rstrip(". ") + "." if errors else ""


async def _until(condition: Callable[[], object], seconds: float = math.inf) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        await asyncio.sleep(_LOOK)
    return bool(met)
