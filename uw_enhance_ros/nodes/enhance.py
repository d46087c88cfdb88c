"""The enhancer node, which all methods and the stereo node share."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

from uw_enhance_ros.imaging import kernels
from uw_enhance_ros.messages.fields import MessageError, Picture
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.camera import Camera, topics_of
from uw_enhance_ros.nodes.parts.health import Finding, Health, Level
from uw_enhance_ros.nodes.parts.listener import FOLLOW_INTERVAL
from uw_enhance_ros.nodes.parts.outlet import Outlet, check_apart
from uw_enhance_ros.nodes.parts.processor import NO_FRAME, NO_SCORES, Processor
from uw_enhance_ros.parameters import Spec, specs
from uw_enhance_ros.settings import Live, pipeline_specs


class EnhanceNode(BaseNode):
    """Enhances `image` into `enhanced/image` by any method.

    Callbacks only hand the newest frame to a thread, so parameters and diagnostics answer at once.
    """

    NAME = "enhance"
    METHOD: ClassVar[str | None] = None  # Set in the classes that hold one method.
    CAMERAS: ClassVar[tuple[str, ...]] = ("",)
    _cameras: Sequence[Camera] = ()  # While it listens
    _outlets: Sequence[Outlet] = ()
    _processor: Processor | None = None
    _follower: Any = None

    def _start(self) -> None:
        self._declare(self._own_specs(), fixed=["method"] if self.METHOD else [])
        for prefix in self.CAMERAS:
            check_apart(self, prefix)
        self._health, self._replay = Health(), bool(self.values()["replay"])
        self._report_every_second(self._diagnose)
        self._begin()

    def _begin(self) -> None:
        self._advertise()
        self._listen()

    def destroy_node(self) -> None:
        self._rest()
        super().destroy_node()

    def _advertise(self) -> None:
        self._outlets = [Outlet(self, prefix, replay=self._replay) for prefix in self.CAMERAS]

    def _listen(self) -> None:
        self._health.forget_faults()
        self._cameras = [
            Camera(self, prefix, functools.partial(self._on_image, side), replay=self._replay)
            for side, prefix in enumerate(self.CAMERAS)
        ]
        self._processor = Processor(self, self._cameras, self._outlets, self._health)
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
        if self._processor:
            self._processor.close()
        self._end_workers()
        self._cameras, self._processor = (), None

    def _own_specs(self) -> dict[str, Spec]:
        if not self.METHOD:
            return {**pipeline_specs(), **specs(Live)}
        own = {**pipeline_specs([self.METHOD]), **specs(Live)}
        own["method"] = dataclasses.replace(own["method"], default=self.METHOD, choices=(self.METHOD,), read_only=True)
        return own

    @property
    def _inputs(self) -> str:
        return topics_of(self._cameras) or self.resolve_topic_name("image")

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
        assert self._processor
        self._health.count("received")
        try:
            message = self._cameras[side].read(serialized)
        except MessageError as error:
            self._processor.reject(1, error)
            return
        if self._idle:
            self._health.count("idle")
        elif messages := self._complete(side, message):
            self._processor.offer(messages)

    def _complete(self, side: int, message: Picture) -> Sequence[Picture] | None:
        """One message for each camera, once they are all there."""
        return [message]

    def _findings(self, processor: Processor) -> list[Finding]:
        """What is wrong now, while it listens. Call it once a second."""
        findings, values = [], self.values()
        for camera in self._cameras:
            lost, found = camera.report(float(values["frame_timeout"]))
            self._health.count("lost", lost)
            findings += found
        return findings + processor.findings()

    def _state(self) -> Finding:
        values = self.values()
        if self._idle:
            text = "The node is idle: nobody listens to its output."
        elif not any(camera.pulse.seen for camera in self._cameras):
            text = f"Waiting for the first frame on {self._inputs}."
        else:
            text = f"Enhancing with {values['method']}." if values["enabled"] else "Passing frames through."
        return Finding(Level.OK, text)

    def _diagnose(self) -> None:
        values, processor = self.values(), self._processor
        findings = self._findings(processor) if processor else []
        for finding in findings:
            if finding.level:
                self.journal.note(finding.text)
        measured, faults = self._health.report(len(self.CAMERAS), float(values["latency_budget_ms"]))
        findings = [self._state(), *findings, *(faults if processor else [])]
        frame, scores = (processor.last_frame, processor.scores) if processor else (NO_FRAME, NO_SCORES)
        reported = {"method": values["method"], "kernels": kernels.IN_USE, **frame, **measured, **scores}
        reported["consumers"] = sum(outlet.consumers for outlet in self._outlets)
        self._report("enhancement", self._inputs, findings, reported)
