"""The live frame path: from received messages to published frames, in a thread, with each frame accounted for."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from uw_enhance_ros.enhancing.pipeline import Pipeline, Result
from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import Frame, Image, MalformedError, MessageError, Picture
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import NO_FRAME, SILENCE, Finding, Health, Level
from uw_enhance_ros.nodes.parts.input import decode_worker
from uw_enhance_ros.nodes.parts.input.camera import Camera, topics_of
from uw_enhance_ros.nodes.parts.input.queue_depth import Slack
from uw_enhance_ros.nodes.parts.output.image_publisher import Outlet
from uw_enhance_ros.nodes.parts.output.throttle import Throttle
from uw_enhance_ros.parameters import Value

NO_SCORES: Mapping[str, float] = dict.fromkeys(summary.KEYS, math.nan)
_HUNG = 30.0  # Seconds for one frame, where there is no latency budget
_MALFORMED = "It was sent that way: check the driver's settings and the camera's cable."
_DAMAGED = (
    "JPEG frames are damaged inside. The likely cause is the camera's own link: check its cable, or lower its "
    "resolution or rate."
)


class _Job(NamedTuple):
    messages: Sequence[Picture | Frame]
    values: Mapping[str, Value]


class Processor:
    """Works on the newest frames of a camera or a pair, and scores one now and then in a second thread."""

    def __init__(self, node: BaseNode, cameras: Sequence[Camera], outlets: Sequence[Outlet], health: Health) -> None:
        self._node, self._cameras, self._outlets, self._health = node, cameras, outlets, health
        self._pipeline, self._scored_at, self._previews = Pipeline(node.values()), -math.inf, Throttle()
        self.last_frame, self.scores = NO_FRAME, NO_SCORES
        self._scorer = node.worker("metrics", self._score)
        self._slack, self._replay = Slack(), node.values()["replay"]
        self._enhancer = node.worker("frames", self._process)

    def offer(self, messages: Sequence[Picture | Frame], values: Mapping[str, Value]) -> None:
        """One message for each camera."""
        depth = REPLAY_QUEUE if self._replay else self._slack.room(time.monotonic(), self._enhancer.busy_for)
        if displaced := self._enhancer.offer(_Job(messages, values), depth):
            self._health.count("dropped", displaced * len(messages))

    def close(self) -> None:
        """No frame goes out after this."""
        self._health.count("dropped", len(self._cameras) * self._enhancer.close())

    def reject(self, frames: int, error: MessageError) -> None:
        reason = f"{error} {_MALFORMED}" if isinstance(error, MalformedError) else str(error)
        self._health.count("rejected", frames, reason)
        self._node.journal.note(f"Rejected a frame on {topics_of(self._cameras)}. {reason}", frames)

    def findings(self) -> list[Finding]:
        findings, budget = [], float(self._node.values()["latency_budget_ms"]) / 1000
        if not any(camera.is_silent for camera in self._cameras):
            mixed = any(camera.is_mixed for camera in self._cameras)  # That explains their stamps.
            advice = self._pipeline.advice, "" if mixed else self._pipeline.stamp_advice
            findings += [Finding(Level.WARN, text) for text in advice if text]
        if (held := self._enhancer.busy_for) > max(SILENCE, budget or _HUNG):
            text = f"Nothing goes out: the method has held one frame for {held:.0f} s."
            findings.append(Finding(Level.ERROR, f"{text} Restart with a faster method or smaller frames."))
        return findings

    def _process(self, job: _Job) -> None:
        decoding = sum(message.spent for message in job.messages if isinstance(message, Frame))
        started, frames = time.perf_counter() - decoding, len(job.messages)
        try:
            self._pipeline.configure(job.values)
            result = self._pipeline.run(job.messages)
            outputs = list(zip(self._cameras, self._outlets, job.messages, result.enhanced, strict=True))
            for camera, outlet, message, frame in outputs:
                info = camera.calibration.for_frame(message.header, frame.shape)
                outlet.publish(message.header, frame, info, self._pipeline.output)
        except MessageError as error:
            self.reject(frames, error)
            return
        except Exception as error:
            self._health.count("rejected", frames, repr(error))
            raise
        self._health.count("published", frames)
        stamp = job.messages[0].header.nanoseconds
        age = (self._node.get_clock().now().nanoseconds - stamp) / 1e9 if stamp else None
        try:
            if self._previews.passes(float(job.values["compressed_rate"]), started):
                width = int(job.values["compressed_width"])
                for _, outlet, message, frame in outputs:
                    outlet.publish_compressed(message.header, frame, self._pipeline.output, width)
        finally:
            spent = time.perf_counter() - started
            self._health.time(spent, age)
            self._slack.spent(spent)
            self._note(job, result)

    def _note(self, job: _Job, result: Result) -> None:
        first, (height, width) = job.messages[0], result.raw[0].shape[:2]
        encoding = first.encoding if isinstance(first, Image) else first.format
        self.last_frame = {"width": width, "height": height, "encoding": encoding[:60]}
        if damaged := self._pipeline.damaged:
            text = decode_worker.DAMAGED if isinstance(first, Frame) else _DAMAGED
            self._health.count("damaged", damaged, text)
            self._node.journal.note(text, damaged)
        if result.failure:
            self._health.count("failed", len(job.messages), result.failure)
            text = f"{job.values['method']} failed, so the raw frame went out: {result.failure}"
            self._node.journal.note(text, len(job.messages), error=True)

        rate, now = float(job.values["metrics_rate"]), time.monotonic()
        if rate == 0:
            self.scores = NO_SCORES
        elif now - self._scored_at >= 1 / rate:
            self._scored_at = now
            self._scorer.offer((result.raw[0], result.enhanced[0]))

    def _score(self, frames: tuple[Array, Array]) -> None:
        self.scores = summary.before_and_after(*frames)
