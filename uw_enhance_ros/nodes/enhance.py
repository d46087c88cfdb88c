"""The enhancer node, which all methods and the stereo node share."""

import dataclasses
import functools
import math
import time
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from uw_enhance_ros.imaging import kernels
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import CompressedImage, MessageError, Picture
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.nodes.base import LOG_INTERVAL, BaseNode
from uw_enhance_ros.nodes.camera import Camera
from uw_enhance_ros.nodes.health import Finding, Health, Level
from uw_enhance_ros.nodes.topics import FOLLOW_INTERVAL
from uw_enhance_ros.parameters import Spec, Value, specs
from uw_enhance_ros.pipeline import Pipeline, Result
from uw_enhance_ros.settings import Live, pipeline_specs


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

    def _start(self) -> None:
        self._declare(self._own_specs(), fixed=["method"] if self.METHOD else [])
        self._pipeline = Pipeline(self._values())
        self._health = Health()
        self._last_frame: dict[str, object] = {"width": 0, "height": 0, "encoding": ""}
        self._scores = dict.fromkeys(summary.KEYS, math.nan)
        self._scored_at = -math.inf
        self._advised = False
        self._cameras = [
            Camera(self, prefix, functools.partial(self._on_image, side)) for side, prefix in enumerate(self.CAMERAS)
        ]
        self._scorer = self._worker("metrics", self._score)
        self._enhancer = self._worker("frames", self._process)
        self._follower = self._every(FOLLOW_INTERVAL, self._follow)
        self._follow()
        self._report_every_second(self._diagnose)
        method = self.get_parameter("method").value
        self.get_logger().info(f"Enhancing {self._inputs} with {method}; kernels: {kernels.IN_USE}.")

    def _own_specs(self) -> dict[str, Spec]:
        if not self.METHOD:
            return {**pipeline_specs(), **specs(Live)}
        own = {**pipeline_specs([self.METHOD]), **specs(Live)}
        own["method"] = dataclasses.replace(own["method"], default=self.METHOD, choices=(self.METHOD,), read_only=True)
        return own

    @property
    def _inputs(self) -> str:
        return " and ".join(camera.images.topic for camera in self._cameras)

    @property
    def _idle(self) -> bool:
        return bool(self.get_parameter("lazy").value) and not any(c.has_listeners for c in self._cameras)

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
            outputs = list(zip(self._cameras, job.messages, result.enhanced, strict=True))
            for camera, message, frame in outputs:
                camera.publish(message.header, frame, self._pipeline.output)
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
            for camera, message, frame in outputs:
                camera.publish_compressed(message.header, frame, self._pipeline.output)
        finally:
            self._health.time(time.perf_counter() - started, age)
            self._note(job, result)

    def _note(self, job: _Job, result: Result) -> None:
        first, (height, width) = job.messages[0], result.raw[0].shape[:2]
        encoding = first.format if isinstance(first, CompressedImage) else first.encoding
        self._last_frame = {"width": width, "height": height, "encoding": encoding[:60]}
        self._health.count("damaged", self._pipeline.damaged)
        if result.failure:
            self._health.count("failed", len(job.messages), result.failure)
            text = f"{job.values['method']} failed, so the raw frame went out: {result.failure}"
            self.get_logger().error(text, throttle_duration_sec=LOG_INTERVAL)
        if self._pipeline.advice and not self._advised:
            self.get_logger().warning(self._pipeline.advice, throttle_duration_sec=LOG_INTERVAL)
        self._advised = bool(self._pipeline.advice)

        rate, now = float(job.values["metrics_rate"]), time.monotonic()
        if rate == 0:
            self._scores = dict.fromkeys(summary.KEYS, math.nan)
        elif now - self._scored_at >= 1 / rate:
            self._scored_at = now
            self._scorer.offer((result.raw[0], result.enhanced[0]))

    def _score(self, frames: tuple[Array, Array]) -> None:
        self._scores = summary.before_and_after(*frames)

    def _reject(self, frames: int, error: MessageError) -> None:
        self._health.count("rejected", frames, str(error))
        self.get_logger().warning(f"Rejected a frame on {self._inputs}. {error}", throttle_duration_sec=LOG_INTERVAL)

    def _findings(self) -> list[Finding]:
        findings = [finding for camera in self._cameras for finding in camera.findings()]
        if self._pipeline.advice:
            findings.append(Finding(Level.WARN, self._pipeline.advice))
        return findings

    def _diagnose(self) -> None:
        values = self._values()
        measured, findings = self._health.report(len(self._cameras), float(values["latency_budget_ms"]))
        findings = self._findings() + findings
        if findings and not any(camera.pulse.seen for camera in self._cameras):
            self.get_logger().warning(findings[0].text, throttle_duration_sec=6 * LOG_INTERVAL)

        if self._idle:
            state = "The node is idle: nobody listens to its output."
        elif not any(camera.pulse.seen for camera in self._cameras):
            state = f"Waiting for the first frame on {self._inputs}."
        else:
            state = f"Enhancing with {values['method']}." if values["enabled"] else "Passing frames through."
        reported = {
            "method": values["method"],
            "kernels": kernels.IN_USE,
            **self._last_frame,
            **measured,
            **self._scores,
        }
        self._report("enhancement", self._inputs, [*findings, Finding(Level.OK, state)], reported)
