"""Supervises a replay from within the launch process, so that no frame is lost at its start or its end.

It resumes the paused player once the enhancer and its consumers are connected. When the player has exited, it waits
for the enhancer's last frames, logs how many came out, and shuts the launch down. It follows the enhancer through the
counters in its status on /diagnostics.
"""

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
from rclpy.qos import ReliabilityPolicy

from uw_enhance_ros.media.errors import MediaError

_POLL_INTERVAL_S = 0.05
_DISCOVERY_TIME_S = 2.0  # The time for a consumer that is already running to appear in the graph
_MATCH_TIMEOUT_S = 5.0  # The time for two endpoints to connect. If their QoS is incompatible, they never will.
_SERVICE_TIMEOUT_S = 2.0  # After this, the call that resumes the player is repeated. DDS can lose a first call.
_DRAIN_TIMEOUT_S = 30.0  # The time for the enhancer to finish its queued frames
_KEPT_OUTPUT_BYTES = 4096  # Of the end of the player's output, in which its error message is looked for
# The enhancer's counters of frames that it received but did not publish, and what the summary says of each
_UNPUBLISHED = {
    "frames_dropped": "were dropped, as the method fell behind: give a lower rate.",
    "frames_rejected": "could not be decoded.",
    "frames_idle": "were passed over, as the enhancer is lazy and nobody listened.",
}


class Player(NamedTuple):
    """A bag player that starts paused, and the service call that resumes it."""

    name: str
    process: Any  # The launch action that runs it
    service: str
    service_type: Any
    request: Any


class ReplayPlan(NamedTuple):
    enhancer: str  # The enhancer node's full name
    source: str  # The camera's base topic
    outputs: Sequence[str]  # The enhancer's image topics
    consumers: int  # The number of subscriptions to those to wait for
    frames: int  # The number of frames in the bag


async def supervise_replay(context: LaunchContext, plan: ReplayPlan, players: Sequence[Player]) -> None:
    """Run the replay. If a player fails before its first frame, the next takes over. Otherwise raise MediaError."""
    with contextlib.suppress(asyncio.CancelledError):  # The launch is shutting down.
        supervisor = _Supervisor(context, plan)
        for player in players:
            failure = await supervisor.play(player)
            if not failure:
                break
            message = f"{player.name} could not play the bag: {failure}"
            if supervisor.total("frames_received") or player is players[-1]:
                if player.name == "rosbag2":
                    message += " Try player:=source_node, which also reads damaged bags."
                raise MediaError(message)
            supervisor.logger.warning(f"{message} {players[-1].name} takes over.")
        supervisor.log_summary()
        await context.emit_event(Shutdown(reason="The bag has ended."))


class _Supervisor:
    def __init__(self, context: LaunchContext, plan: ReplayPlan) -> None:
        self._context = context
        self._plan = plan
        self._node = get_ros_node(context)
        self._counts = Counter[str]()  # The integer values of the enhancer's latest status
        self._counts_before_restarts = Counter[str]()  # The same, summed over enhancer processes that have died
        self._statuses_received = 0
        self._has_new_consumer = False  # Whether the latest status counts more consumers than the one before
        self._started_s = time.monotonic()
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self.logger = logging.get_logger("replay")

    def total(self, key: str) -> int:
        """Return one of the enhancer's counters, summed over its restarts."""
        return self._counts[key] + self._counts_before_restarts[key]

    async def play(self, player: Player) -> str:
        """Run a player to its end. Return a sentence on why it failed, or an empty string."""
        output = bytearray()

        def on_output(event: Any) -> None:
            output[:] = output[-_KEPT_OUTPUT_BYTES:] + event.text

        handler = OnProcessIO(target_action=player.process, on_stderr=on_output, on_stdout=on_output)
        self._context.register_event_handler(handler)
        await self._context.emit_event(IncludeLaunchDescription(LaunchDescription([player.process])))
        resuming = asyncio.ensure_future(self._resume_when_ready(player))
        try:
            while player.process.return_code is None:
                if resuming.done():
                    resuming.result()  # This raises any exception that ended it.
                await asyncio.sleep(_POLL_INTERVAL_S)
        finally:
            resuming.cancel()
        await self._wait_for_last_frames()
        return _failure_of(player.process.return_code, output.decode(errors="replace"))

    def log_summary(self) -> None:
        """Log how many frames came out, and why any did not. Raise MediaError if the enhancer received none."""
        losses = [f"{self.total(key)} {text}" for key, text in _UNPUBLISHED.items() if self.total(key)]
        received = self.total("frames_received")
        if received < self._plan.frames:
            losses.append(f"{self._plan.frames - received} were not counted by the enhancer: see the messages above.")
        text = " ".join(
            [f"{self.total('frames_published')} of the bag's {self._plan.frames} frames came out.", *losses]
        )
        if not received:
            raise MediaError(text)
        if losses:
            self.logger.warning(text)
        else:
            self.logger.info(text)

    async def _resume_when_ready(self, player: Player) -> None:
        plan = self._plan
        client = self._node.create_client(player.service_type, player.service)
        await _wait_until(lambda: client.service_is_ready() and self._statuses_received and self._is_connected())
        if self._counts["consumers"] < plan.consumers:
            self.logger.info(f"The replay starts once {plan.consumers} subscribe to {' or '.join(plan.outputs)}.")
            await _wait_until(lambda: self._counts["consumers"] >= plan.consumers)

        # Consumers that were not asked for, but are already running, get the first frame too.
        await _wait_until(lambda: time.monotonic() > self._started_s + _DISCOVERY_TIME_S)
        await _wait_until(
            lambda: self._counts["consumers"] >= sum(map(self._node.count_subscribers, plan.outputs)), _MATCH_TIMEOUT_S
        )
        # The enhancer can match a consumer before the consumer has matched it. The frames of that time would arrive in
        # one burst and overflow a short queue, so a new consumer gets until the next status.
        await _wait_until(lambda: not self._has_new_consumer, _MATCH_TIMEOUT_S)
        running = [_full_name(namespace, name) for name, namespace in self._node.get_node_names_and_namespaces()]
        if running.count(plan.enhancer) > 1:
            self.logger.warning(f"Another {plan.enhancer} seems to run. End it, or give this one a namespace.")
        while not await _wait_until(client.call_async(player.request).done, _SERVICE_TIMEOUT_S):
            pass

    def _is_connected(self) -> bool:
        """Return whether the enhancer has found the player, which shows when its subscription turns reliable.

        That never happens if the player is best-effort, or if the user has overridden the subscription's reliability.
        Nothing then shows the connection, so it is given the time that it may take.
        """
        for topic in (self._plan.source, f"{self._plan.source}/compressed", f"{self._plan.source}/zstd"):
            offers = {found.qos_profile.reliability for found in self._node.get_publishers_info_by_topic(topic)}
            for found in self._node.get_subscriptions_info_by_topic(topic):
                if offers and _full_name(found.node_namespace, found.node_name) == self._plan.enhancer:
                    is_reliable = ReliabilityPolicy.RELIABLE in offers & {found.qos_profile.reliability}
                    return is_reliable or self._statuses_received > _MATCH_TIMEOUT_S  # Statuses come once a second.
        return False

    async def _wait_for_last_frames(self) -> None:
        """Wait until two statuses in a row show the enhancer empty. Consumers get the time between the two."""
        deadline_s = time.monotonic() + _DRAIN_TIMEOUT_S
        empty_statuses = 0
        while empty_statuses < 2 and await self._wait_for_status(deadline_s - time.monotonic()):
            finished = sum(self._counts[key] for key in ("frames_published", *_UNPUBLISHED))
            empty_statuses = empty_statuses + 1 if self._counts["frames_received"] == finished else 0

    async def _wait_for_status(self, timeout_s: float) -> bool:
        before = self._statuses_received
        return await _wait_until(lambda: self._statuses_received > before, timeout_s)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name.startswith(f"{self._plan.enhancer}: "):
                counts = Counter({entry.key: int(entry.value) for entry in status.values if entry.value.isdecimal()})
                if counts["frames_received"] < self._counts["frames_received"]:  # The enhancer has been restarted.
                    self._counts_before_restarts += self._counts
                self._has_new_consumer = counts["consumers"] > self._counts["consumers"]
                self._counts = counts
                self._statuses_received += 1


def _failure_of(exit_code: int, output: str) -> str:
    """Return a sentence on why a player failed, from its exit code and its output, or an empty string."""
    if exit_code < 0:
        return f"Signal {-exit_code} ended it."
    lines = output.strip().splitlines() or [f"It ended with code {exit_code}"]
    # rosbag2 exits with 0 after an error in the middle of a bag, so its output has to be searched in any case.
    errors = [line for line in lines if "Failed to play" in line]
    if not errors and exit_code == 0:
        return ""
    last_line = (errors or lines)[-1]
    return last_line.rpartition("]: ")[2].rstrip(". ") + "."  # Without the "[ERROR] [time] [node]: " of a log line


def _full_name(namespace: str, node_name: str) -> str:
    return f"{namespace.rstrip('/')}/{node_name}"


async def _wait_until(condition: Callable[[], object], timeout_s: float = math.inf) -> bool:
    """Poll until the condition is true or the timeout has passed, and return whether it became true."""
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() >= deadline_s:
            return False
        await asyncio.sleep(_POLL_INTERVAL_S)
    return True
