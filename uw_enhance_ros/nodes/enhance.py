"""`enhance_node`, which is also the base of the single-method, stereo and lifecycle nodes.

Subscribed topics: `image` (or its topic for `image_transport`) and `camera_info`.
Published topics: `enhanced/image`, `enhanced/image/compressed`, `enhanced/camera_info` and `/diagnostics`; and for
the panel, the hidden `~/_preview` and `~/_snapshot`.

A frame goes from a `CameraSubscriber`, through a `DecodeWorker` if it is video, to the `FrameProcessor`, which
enhances it in a thread and hands it to an `ImagePublisher`.
"""

import dataclasses
import functools
import threading
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.settings import Live, pipeline_specs
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.fields import ImageMessage, MessageError, VideoFrame, VideoPacket
from uw_enhance_ros.nodes.parts.base import BaseNode, Status
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import NO_FRAME, FrameCount, FrameStatistics
from uw_enhance_ros.nodes.parts.input import message_types
from uw_enhance_ros.nodes.parts.input.camera import CameraSubscriber, join_topics
from uw_enhance_ros.nodes.parts.input.decode_worker import DecodeWorker
from uw_enhance_ros.nodes.parts.input.graph_poller import GraphPoller
from uw_enhance_ros.nodes.parts.output.image_publisher import ImagePublisher, check_no_feedback_loop
from uw_enhance_ros.nodes.parts.output.preview_publisher import PreviewPublisher
from uw_enhance_ros.nodes.parts.processor import NO_METRICS, FrameProcessor
from uw_enhance_ros.parameters import Spec, Value, pick, specs

_STATISTICS_KEYS = (
    *("rate_in_hz", "rate_out_hz"),
    *("frames_received", "frames_published", "frames_dropped", "frames_rejected", "frames_idle"),
    *("frames_failed", "frames_damaged", "frames_lost"),
    *("latency_median_ms", "latency_p95_ms", "latency_max_ms", "frame_age_ms"),
)


class _StateAtArrival(NamedTuple):
    """The node's state when a message arrived. It travels with a video packet through the decoder."""

    values: Mapping[str, Value]
    is_idle: bool


class EnhanceNode(BaseNode):
    """Enhances `image` into `enhanced/image` by any method.

    Its callbacks only hand frames to a thread, so its parameter services and diagnostics stay responsive.
    """

    NAME = "enhance"
    METHOD: ClassVar[str | None] = None  # A subclass sets this to hold one method only.
    CAMERAS: ClassVar[tuple[str, ...]] = ("",)  # The prefix of each camera's topics

    # These exist only while the node is subscribed. `destroy_node` also reads them after a failed start.
    _cameras: Sequence[CameraSubscriber] = ()
    _preview: PreviewPublisher | None = None
    _processor: FrameProcessor | None = None
    _graph_poller: GraphPoller | None = None

    def _set_up(self) -> None:
        self._declare_specs(self._parameter_specs(), fixed=["method"] if self.METHOD else [])
        for prefix in self.CAMERAS:
            check_no_feedback_loop(self, prefix)
        self._replay = bool(self.values()["replay"])
        self._statistics = FrameStatistics()
        self._image_publishers: Sequence[ImagePublisher] = ()
        self._decode_workers: dict[int, DecodeWorker] = {}  # By camera index; created at a camera's first packet
        self._submit_lock = threading.Lock()
        self._start_diagnostics("enhancement", self._get_status)
        self._connect()

    def _connect(self) -> None:
        """Create the topics. The lifecycle node overrides this, and does so in its transitions instead."""
        self._advertise()
        self._subscribe()

    def destroy_node(self) -> None:
        self._unsubscribe()
        super().destroy_node()

    def _advertise(self) -> None:
        self._image_publishers = [
            ImagePublisher(self, prefix, replay=self._replay, intra_process=self._intra_process)
            for prefix in self.CAMERAS
        ]

    def _subscribe(self) -> None:
        self._statistics.clear_faults()
        self._cameras = [
            CameraSubscriber(
                self,
                prefix,
                lambda: self.get_parameter("image_transport").value,
                functools.partial(self._on_message, index),
                replay=self._replay,
                intra_process=self._intra_process,
            )
            for index, prefix in enumerate(self.CAMERAS)
        ]
        values = self.values()
        self._preview = PreviewPublisher(self, self._workers)
        self._processor = FrameProcessor(
            self._cameras,
            self._image_publishers,
            values,
            preview=self._preview,
            workers=self._workers,
            statistics=self._statistics,
            fault_log=self._fault_log,
            clock=self.get_clock(),
        )
        self._graph_poller = GraphPoller(self, self._update_cameras, [camera.watchdog for camera in self._cameras])
        self.get_logger().info(f"Enhancing {self._input_topics} with {values['method']}; kernels: {kernels.IN_USE}.")

    def _unsubscribe(self) -> None:
        """Undo `_subscribe`, and end the threads. No frame is published after this returns."""
        if not self._cameras:
            return
        if self._graph_poller:
            self._graph_poller.close()
        for camera in self._cameras:
            camera.close()
        while self._decode_workers:
            _, decode_worker = self._decode_workers.popitem()
            decode_worker.close()
        if self._processor:
            self._processor.close()
        self._workers.close()
        if self._preview:
            self._preview.close()
        self._cameras = ()
        self._preview = None
        self._processor = None
        self._graph_poller = None

    def _update_cameras(self) -> None:
        for camera in self._cameras:
            camera.update()

    def _parameter_specs(self) -> dict[str, Spec]:
        if not self.METHOD:
            return {**pipeline_specs(), **specs(Live)}
        own = {**pipeline_specs([self.METHOD]), **specs(Live)}
        own["method"] = dataclasses.replace(own["method"], default=self.METHOD, choices=(self.METHOD,), read_only=True)
        return own

    def _convert_parameter(self, name: str, value: Value) -> Value:
        if name == "image_transport":
            message_types.check_installed(str(value))
        return value

    @property
    def _input_topics(self) -> str:
        return join_topics(self._cameras) or self.resolve_topic_name("image")

    @property
    def _is_idle(self) -> bool:
        """Whether the node is `lazy` and nobody subscribes to its output."""
        outputs = [*self._image_publishers, self._preview]
        return self.get_parameter("lazy").value and not any(each and each.has_subscribers for each in outputs)

    def _on_message(self, camera_index: int, received: bytes | ImageMessage) -> None:
        state = _StateAtArrival(self.values(), self._is_idle)
        message: ImageMessage | VideoPacket | MessageError
        try:
            message = self._cameras[camera_index].parse(received)
            if isinstance(message, VideoPacket):
                override = pick(DecoderSettings, state.values).override
                self._decode_worker(camera_index).submit(message._replace(override=override), state)
                return
        except MessageError as error:
            message = error
        self._statistics.count(FrameCount.RECEIVED)
        self._on_frame(camera_index, state, message)

    def _decode_worker(self, camera_index: int) -> DecodeWorker:
        if camera_index not in self._decode_workers:
            on_result = functools.partial(self._on_frame, camera_index)
            worker = DecodeWorker(self._workers, self._statistics, on_result, never_skip=self._replay)
            self._decode_workers[camera_index] = worker
        return self._decode_workers[camera_index]

    def _on_frame(
        self, camera_index: int, state: _StateAtArrival, frame: ImageMessage | VideoFrame | MessageError
    ) -> None:
        """Take an image message from the subscriber, or a decoded video frame from a decoding thread."""
        assert self._processor
        if isinstance(frame, MessageError):
            self._processor.reject(1, frame)
        elif state.is_idle:
            self._statistics.count(FrameCount.IDLE)
        else:
            with self._submit_lock:
                if frames := self._synchronize(camera_index, frame):
                    self._processor.submit(frames, state.values)

    def _synchronize(
        self, camera_index: int, frame: ImageMessage | VideoFrame
    ) -> Sequence[ImageMessage | VideoFrame] | None:
        """Return one frame for each camera once they have all arrived, and None until then."""
        return [frame]

    def _input_findings(self, processor: FrameProcessor) -> list[Finding]:
        """Return what is wrong with the input and its processing. This is called once for each status."""
        values = self.values()
        findings = []
        for camera in self._cameras:
            lost, camera_findings = camera.report(float(values["frame_timeout"]))
            self._statistics.count(FrameCount.LOST, lost)
            findings += camera_findings
        # Both decoders of a stereo pair may report the same, which the set removes.
        findings += {finding for worker in self._decode_workers.values() for finding in worker.findings()}
        return findings + processor.findings(float(values["latency_budget_ms"]))

    def _activity(self) -> Finding:
        """Return what the node is doing. The status shows this while there is no fault."""
        values = self.values()
        if self._is_idle:
            text = "The node is idle: nobody listens to its output."
        elif not any(camera.watchdog.was_fed for camera in self._cameras):
            text = f"Waiting for the first frame on {self._input_topics}."
        elif values["enabled"]:
            text = f"Enhancing with {values['method']}."
        else:
            text = "Passing frames through."
        return Finding(Level.OK, text)

    def _get_status(self) -> Status:
        values = self.values()
        processor = self._processor
        findings = self._input_findings(processor) if processor else []
        self._fault_log.log_findings(findings)
        statistics, frame_faults = self._statistics.report(
            _STATISTICS_KEYS, cameras=len(self.CAMERAS), latency_budget_ms=float(values["latency_budget_ms"])
        )
        if processor:
            findings += frame_faults
        status_values = {
            "method": values["method"],
            "kernels": kernels.IN_USE,
            **(processor.last_frame if processor else NO_FRAME),
            **statistics,
            **(processor.metrics if processor else NO_METRICS),
            "consumers": sum(publisher.image_subscription_count for publisher in self._image_publishers),
        }
        return Status(self._input_topics, [self._activity(), *findings], status_values)
