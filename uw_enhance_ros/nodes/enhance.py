"""The enhancer node, which all methods and the stereo node share."""

import dataclasses
import functools
import threading
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.settings import Live, pipeline_specs
from uw_enhance_ros.messages.fields import Frame, MessageError, Packet, Picture
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import NO_FRAME, Finding, Health, Level
from uw_enhance_ros.nodes.parts.input import message_types
from uw_enhance_ros.nodes.parts.input.camera import Camera, topics_of
from uw_enhance_ros.nodes.parts.input.decode_worker import Feed
from uw_enhance_ros.nodes.parts.output.image_publisher import Outlet, check_apart
from uw_enhance_ros.nodes.parts.processor import NO_SCORES, Processor
from uw_enhance_ros.parameters import Spec, Value, specs


class EnhanceNode(BaseNode):
    """Enhances `image` into `enhanced/image` by any method.

    Callbacks only hand frames to a thread, so parameters and diagnostics answer at once.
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
        self._feeds: dict[int, Feed] = {}  # Of the cameras that have sent video
        self._completing = threading.Lock()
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
        self._follower = self._keep_following(self._cameras)
        method = self.get_parameter("method").value
        self.get_logger().info(f"Enhancing {self._inputs} with {method}; kernels: {kernels.IN_USE}.")

    def _rest(self) -> None:
        """Undo `_listen`. No frame goes out after this."""
        if not self._cameras:
            return
        if self._follower:
            self.destroy_timer(self._follower)
        for camera in self._cameras:
            camera.close()
        while self._feeds:
            self._feeds.popitem()[1].close()
        if self._processor:
            self._processor.close()
        self._end_workers()
        self._cameras, self._processor, self._follower = (), None, None

    def _own_specs(self) -> dict[str, Spec]:
        if not self.METHOD:
            return {**pipeline_specs(), **specs(Live)}
        own = {**pipeline_specs([self.METHOD]), **specs(Live)}
        own["method"] = dataclasses.replace(own["method"], default=self.METHOD, choices=(self.METHOD,), read_only=True)
        return own

    def _accept(self, name: str, value: Value) -> Value:
        if name == "image_transport":
            message_types.check(str(value))
        return value

    @property
    def _inputs(self) -> str:
        return topics_of(self._cameras) or self.resolve_topic_name("image")

    @property
    def _idle(self) -> bool:
        return bool(self.get_parameter("lazy").value) and not any(o.has_listeners for o in self._outlets)

    def _on_image(self, side: int, serialized: bytes) -> None:
        setting = self.values(), self._idle
        message: Picture | Packet | MessageError
        try:
            if isinstance(message := self._cameras[side].read(serialized), Packet):
                if side not in self._feeds:
                    on_result = functools.partial(self._on_picture, side)
                    self._feeds[side] = Feed(self, self._health, on_result, patient=self._replay)
                self._feeds[side].offer(message, setting)
                return
        except MessageError as error:
            message = error
        self._health.count("received")
        self._on_picture(side, setting, message)

    def _on_picture(
        self, side: int, setting: tuple[Mapping[str, Value], bool], picture: Picture | Frame | MessageError
    ) -> None:
        """From the executor or from a feed's thread. `setting` is the parameters, and whether the node is idle."""
        assert self._processor
        values, idle = setting
        if isinstance(picture, MessageError):
            self._processor.reject(1, picture)
        elif idle:
            self._health.count("idle")
        else:
            with self._completing:
                if pictures := self._complete(side, picture):
                    self._processor.offer(pictures, values)

    def _complete(self, side: int, message: Picture | Frame) -> Sequence[Picture | Frame] | None:
        """One message for each camera, once they are all there."""
        return [message]

    def _findings(self, processor: Processor) -> list[Finding]:
        """What is wrong now, while it listens. Call it once a second."""
        findings, values = [], self.values()
        for camera in self._cameras:
            lost, found = camera.report(float(values["frame_timeout"]))
            self._health.count("lost", lost)
            findings += found
        behind = {finding for feed in self._feeds.values() for finding in feed.findings()}
        return [*findings, *behind, *processor.findings()]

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
        self.journal.note_all(findings)
        measured, faults = self._health.report(len(self.CAMERAS), float(values["latency_budget_ms"]))
        findings = [self._state(), *findings, *(faults if processor else [])]
        frame, scores = (processor.last_frame, processor.scores) if processor else (NO_FRAME, NO_SCORES)
        reported = {"method": values["method"], "kernels": kernels.IN_USE, **frame, **measured, **scores}
        reported["consumers"] = sum(outlet.consumers for outlet in self._outlets)
        self._report("enhancement", self._inputs, findings, reported)
