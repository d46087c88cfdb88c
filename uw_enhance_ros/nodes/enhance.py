"""The enhancer node, which all methods and the stereo node share."""

import dataclasses
import functools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from uw_enhance_ros.imaging import kernels
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import CompressedImage, MalformedError, MessageError, Picture
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.camera import Camera
from uw_enhance_ros.nodes.parts.health import SILENCE, Finding, Health, Level
from uw_enhance_ros.nodes.parts.listener import FOLLOW_INTERVAL
from uw_enhance_ros.nodes.parts.outlet import Outlet, check_apart
from uw_enhance_ros.parameters import Spec, Value, specs
from uw_enhance_ros.pipeline import Pipeline, Result
from uw_enhance_ros.settings import Live, pipeline_specs

_HUNG = 30.0  # Seconds for one frame, where there is no latency budget
_MALFORMED = "It was sent that way: check the driver's settings and the camera's cable."
_DAMAGED = (
    "JPEG frames are damaged inside. The likely cause is the camera's own link: check its cable, or lower its "
    "resolution or rate."
)


class _Job(NamedTuple):
    messages: Sequence[Picture]
    values: Mapping[str, Value]


class EnhanceNode(BaseNode):
    """Enhances `image` into `enhanced/image` by any method.

    Callbacks only hand the newest frame to a thread, so parameters and diagnostics answer at once.
    """

    NAME = "enhance"
    METHOD: ClassVar[str | None] = None  # Set in the classes that hold one method.
    CAMERAS: ClassVar[tuple[str, ...]] = ("",)
    _cameras: Sequence[Camera] = ()  # While it listens
    _follower: Any = None

    def _start(self) -> None:
        self._declare(self._own_specs(), fixed=["method"] if self.METHOD else [])
        for prefix in self.CAMERAS:
            check_apart(self, prefix)
        self._health = Health()
        self._last_frame: dict[str, object] = {"width": 0, "height": 0, "encoding": ""}
        self._scores = dict.fromkeys(summary.KEYS, math.nan)
        self._report_every_second(self._diagnose)
        self._begin()

    def _begin(self) -> None:
        self._advertise()
        self._listen()

    def destroy_node(self) -> None:
        self._rest()
        super().destroy_node()

    def _advertise(self) -> None:
        self._outlets = [Outlet(self, prefix) for prefix in self.CAMERAS]

    def _listen(self) -> None:
        self._pipeline, self._scored_at = Pipeline(self._values()), -math.inf
        self._health.forget_faults()
        self._scorer = self._worker("metrics", self._score)
        self._enhancer = self._worker("frames", self._process)
        self._cameras = [
            Camera(self, prefix, functools.partial(self._on_image, side)) for side, prefix in enumerate(self.CAMERAS)
        ]
        self._follower = self._every(FOLLOW_INTERVAL, self._follow)
        self._follow()
        method = self.get_parameter("method").value
        self.get_logger().info(f"Enhancing {self._inputs} with {method}; kernels: {kernels.IN_USE}.")

    def _rest(self) -> None:
        """Undo `_listen`. No frame goes out after this."""
        if not self._cameras:
            return
        self.destroy_timer(self._follower)
        for camera in self._cameras:
            camera.close()
        self._health.count("dropped", len(self._cameras) * self._enhancer.close())
        self._end_workers()
        self._cameras, self._scores = (), dict.fromkeys(summary.KEYS, math.nan)
        del self._pipeline

    def _own_specs(self) -> dict[str, Spec]:
        if not self.METHOD:
            return {**pipeline_specs(), **specs(Live)}
        own = {**pipeline_specs([self.METHOD]), **specs(Live)}
        own["method"] = dataclasses.replace(own["method"], default=self.METHOD, choices=(self.METHOD,), read_only=True)
        return own

    @property
    def _inputs(self) -> str:
        return " and ".join(camera.images.topic for camera in self._cameras) or self.resolve_topic_name("image")

    @property
    def _idle(self) -> bool:
        return bool(self.get_parameter("lazy").value) and not any(o.has_listeners for o in self._outlets)

    def _follow(self) -> None:
        for camera in self._cameras:
            camera.follow(self.get_parameter("image_transport").value)
        # While frames flow there is no hurry, and each look takes time from one of them.
        flowing = all(camera.pulse.within(2 * FOLLOW_INTERVAL) for camera in self._cameras)
        self._follower.timer_period_ns = round(1e9 * FOLLOW_INTERVAL * (5 if flowing else 1))

    def _on_image(self, side: int, serialized: bytes) -> None:
        self._health.count("received")
        try:
            message = self._cameras[side].read(serialized)
        except MessageError as error:
            self._reject(1, error)
            return
        if self._idle:
            self._health.count("idle")
        elif (messages := self._complete(side, message)) and self._enhancer.offer(_Job(messages, self._values())):
            self._health.count("dropped", len(messages))

    def _complete(self, side: int, message: Picture) -> Sequence[Picture] | None:
        """One message for each camera, once they are all there."""
        return [message]

    def _process(self, job: _Job) -> None:
        started, frames = time.perf_counter(), len(job.messages)
        try:
            self._pipeline.configure(job.values)
            result = self._pipeline.run(job.messages)
            outputs = list(zip(self._cameras, self._outlets, job.messages, result.enhanced, strict=True))
            for camera, outlet, message, frame in outputs:
                info = camera.calibration.for_frame(message.header, frame.shape)
                outlet.publish(message.header, frame, info, self._pipeline.output)
        except MessageError as error:
            self._reject(frames, error)
            return
        except Exception as error:
            self._health.count("rejected", frames, repr(error))
            raise
        self._health.count("published", frames)
        stamp = job.messages[0].header.nanoseconds
        age = (self.get_clock().now().nanoseconds - stamp) / 1e9 if stamp else None
        try:
            for _, outlet, message, frame in outputs:
                outlet.publish_compressed(message.header, frame, self._pipeline.output)
        finally:
            self._health.time(time.perf_counter() - started, age)
            self._note(job, result)

    def _note(self, job: _Job, result: Result) -> None:
        first, (height, width) = job.messages[0], result.raw[0].shape[:2]
        encoding = first.format if isinstance(first, CompressedImage) else first.encoding
        self._last_frame = {"width": width, "height": height, "encoding": encoding[:60]}
        if damaged := self._pipeline.damaged:
            self._health.count("damaged", damaged, _DAMAGED)
            self.journal.note(_DAMAGED, damaged)
        if result.failure:
            self._health.count("failed", len(job.messages), result.failure)
            text = f"{job.values['method']} failed, so the raw frame went out: {result.failure}"
            self.journal.note(text, len(job.messages), error=True)

        rate, now = float(job.values["metrics_rate"]), time.monotonic()
        if rate == 0:
            self._scores = dict.fromkeys(summary.KEYS, math.nan)
        elif now - self._scored_at >= 1 / rate:
            self._scored_at = now
            self._scorer.offer((result.raw[0], result.enhanced[0]))

    def _score(self, frames: tuple[Array, Array]) -> None:
        self._scores = summary.before_and_after(*frames)

    def _reject(self, frames: int, error: MessageError) -> None:
        reason = f"{error} {_MALFORMED}" if isinstance(error, MalformedError) else str(error)
        self._health.count("rejected", frames, reason)
        self.journal.note(f"Rejected a frame on {self._inputs}. {reason}", frames)

    def _findings(self) -> list[Finding]:
        """What is wrong now, while it listens. Call it once a second."""
        findings, values = [], self._values()
        for camera in self._cameras:
            lost, found = camera.report(float(values["frame_timeout"]))
            self._health.count("lost", lost)
            findings += found
        if not any(camera.is_silent for camera in self._cameras):
            mixed = any(camera.is_mixed for camera in self._cameras)  # That explains their stamps.
            advice = self._pipeline.advice, "" if mixed else self._pipeline.stamp_advice
            findings += [Finding(Level.WARN, text) for text in advice if text]
        if (held := self._enhancer.busy_for) > max(SILENCE, float(values["latency_budget_ms"]) / 1000 or _HUNG):
            text = f"Nothing goes out: the method has held one frame for {held:.0f} s."
            findings.append(Finding(Level.ERROR, f"{text} Restart with a faster method or smaller frames."))
        return findings

    def _state(self) -> Finding:
        values = self._values()
        if self._idle:
            text = "The node is idle: nobody listens to its output."
        elif not any(camera.pulse.seen for camera in self._cameras):
            text = f"Waiting for the first frame on {self._inputs}."
        else:
            text = f"Enhancing with {values['method']}." if values["enabled"] else "Passing frames through."
        return Finding(Level.OK, text)

    def _diagnose(self) -> None:
        values, findings = self._values(), self._findings() if self._cameras else []
        for finding in findings:
            if finding.level:
                self.journal.note(finding.text)
        measured, faults = self._health.report(len(self.CAMERAS), float(values["latency_budget_ms"]))
        findings = [self._state(), *findings, *(faults if self._cameras else [])]
        reported = {"method": values["method"], "kernels": kernels.IN_USE, **self._last_frame, **measured}
        self._report("enhancement", self._inputs, findings, reported | self._scores)
