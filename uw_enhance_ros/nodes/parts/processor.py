"""The enhancer's live frame path: decodes, enhances and publishes frames in a worker thread, and counts each one."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rclpy.clock import Clock

from uw_enhance_ros.enhancing.pipeline import Pipeline, Result
from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import Image, ImageMessage, MalformedError, MessageError, VideoFrame
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import NO_FRAME, FrameCount, FrameStatistics
from uw_enhance_ros.nodes.parts.diagnostics.throttled_logger import ThrottledLogger
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import MIN_TIMEOUT_S
from uw_enhance_ros.nodes.parts.input.camera import CameraSubscriber, join_topics
from uw_enhance_ros.nodes.parts.input.decode_worker import DAMAGED_VIDEO_WARNING
from uw_enhance_ros.nodes.parts.input.queue_depth import AdaptiveQueueDepth
from uw_enhance_ros.nodes.parts.output.image_publisher import ImagePublisher
from uw_enhance_ros.nodes.parts.output.preview_publisher import PreviewPublisher
from uw_enhance_ros.nodes.parts.output.rate_limiter import RateLimiter
from uw_enhance_ros.nodes.parts.worker import WorkerGroup
from uw_enhance_ros.parameters import Value

NO_METRICS: Mapping[str, float] = dict.fromkeys(summary.KEYS, math.nan)  # The status before the first measurement
_HANG_TIMEOUT_S = 30.0  # Without a latency budget, a method counts as hung after this long on one frame.
_MAX_ENCODING_LENGTH = 60  # Characters of a message's encoding that are shown in the status
_MALFORMED_ADVICE = "It was sent that way: check the driver's settings and the camera's cable."
_DAMAGED_JPEG_WARNING = (
    "JPEG frames are damaged inside. The likely cause is the camera's own link: check its cable, or lower its "
    "resolution or rate."
)


class _Job(NamedTuple):
    messages: Sequence[ImageMessage | VideoFrame]  # One for each camera
    values: Mapping[str, Value]  # The node's parameters when the messages arrived


class FrameProcessor:
    """Processes the newest frames of one camera or of a stereo pair. Other threads measure and preview them.

    `cameras` and `publishers` correspond by position. `values` are the node's parameters at the start, and `clock` is
    the node's ROS clock, against which the age of each frame is measured.
    """

    def __init__(
        self,
        cameras: Sequence[CameraSubscriber],
        publishers: Sequence[ImagePublisher],
        values: Mapping[str, Value],
        *,
        preview: PreviewPublisher,
        workers: WorkerGroup,
        statistics: FrameStatistics,
        fault_log: ThrottledLogger,
        clock: Clock,
    ) -> None:
        self._cameras = cameras
        self._publishers = publishers
        self._preview = preview
        self._statistics = statistics
        self._fault_log = fault_log
        self._clock = clock
        self._replay = values["replay"]
        self._pipeline = Pipeline(values)
        self._queue_depth = AdaptiveQueueDepth()
        self._compressed_limiter = RateLimiter()
        self._last_measured_s = -math.inf
        self.last_frame = NO_FRAME  # The size and encoding of the latest frame, as status values
        self.metrics = NO_METRICS  # The latest quality metrics, as status values
        self._metrics_worker = workers.start("metrics", self._measure_quality)
        self._frame_worker = workers.start("frames", self._process)

    def submit(self, messages: Sequence[ImageMessage | VideoFrame], values: Mapping[str, Value]) -> None:
        """Queue one message for each camera, to be enhanced with the parameters `values`."""
        if self._replay:
            depth = REPLAY_QUEUE
        else:
            depth = self._queue_depth.depth_at_arrival(time.monotonic(), self._frame_worker.busy_s)
        dropped_jobs = self._frame_worker.submit(_Job(messages, values), depth)
        self._statistics.count(FrameCount.DROPPED, dropped_jobs * len(messages))

    def close(self) -> None:
        """End the enhancement thread. No frame is published after this returns."""
        self._statistics.count(FrameCount.DROPPED, self._frame_worker.close() * len(self._cameras))

    def reject(self, frames: int, error: MessageError) -> None:
        """Count and log frames that could not be decoded."""
        reason = f"{error} {_MALFORMED_ADVICE}" if isinstance(error, MalformedError) else str(error)
        self._statistics.count(FrameCount.REJECTED, frames, reason)
        self._fault_log.log(f"Rejected a frame on {join_topics(self._cameras)}. {reason}", frames)

    def findings(self, latency_budget_ms: float) -> list[Finding]:
        """Return the warnings about the stream's encoding and stamps, and an error if the method hangs."""
        findings = []
        if not any(camera.has_timed_out for camera in self._cameras):
            warnings = [self._pipeline.advice]
            if not any(camera.has_several_cameras for camera in self._cameras):  # That would explain odd stamps.
                warnings.append(self._pipeline.stamp_advice)
            findings += [Finding(Level.WARN, text) for text in warnings if text]
        busy_s = self._frame_worker.busy_s
        if busy_s > max(MIN_TIMEOUT_S, latency_budget_ms / 1000 or _HANG_TIMEOUT_S):
            text = (
                f"Nothing goes out: the method has held one frame for {busy_s:.0f} s. Restart with a faster method or "
                "smaller frames."
            )
            findings.append(Finding(Level.ERROR, text))
        return findings

    def _process(self, job: _Job) -> None:
        # Video has already been decoded in another thread. That time counts towards the latency too.
        decoding_s = sum(message.decode_seconds for message in job.messages if isinstance(message, VideoFrame))
        started_s = time.perf_counter() - decoding_s
        frames = len(job.messages)
        try:
            self._pipeline.configure(job.values)
            result = self._pipeline.run(job.messages)
            self._publish_raw(job, result)
        except MessageError as error:
            self.reject(frames, error)
            return
        except Exception as error:
            self._statistics.count(FrameCount.REJECTED, frames, repr(error))
            raise
        self._statistics.count(FrameCount.PUBLISHED, frames)
        stamp_ns = job.messages[0].header.nanoseconds
        age_s = (self._clock.now().nanoseconds - stamp_ns) / 1e9 if stamp_ns else None
        try:
            if self._compressed_limiter.allows(float(job.values["compressed_rate"]), started_s):
                self._publish_compressed(job, result)
        finally:
            latency_s = time.perf_counter() - started_s
            self._statistics.record_timing(latency_s, age_s)
            self._queue_depth.record_processing_time(latency_s)
            self._record_result(job, result)
            self._schedule_measurement(float(job.values["metrics_rate"]), result)
            self._preview.offer(result.raw[0], result.enhanced[0], job.values)

    def _publish_raw(self, job: _Job, result: Result) -> None:
        outputs = zip(self._cameras, self._publishers, job.messages, result.enhanced, strict=True)
        for camera, publisher, message, frame in outputs:
            info = camera.camera_info.for_frame(message.header, frame.shape)
            publisher.publish(message.header, frame, info, self._pipeline.output)

    def _publish_compressed(self, job: _Job, result: Result) -> None:
        max_width = int(job.values["compressed_width"])
        for publisher, message, frame in zip(self._publishers, job.messages, result.enhanced, strict=True):
            publisher.publish_compressed(message.header, frame, self._pipeline.output, max_width)

    def _record_result(self, job: _Job, result: Result) -> None:
        """Note the frame's format for the status, and count damaged input and failures of the method."""
        message = job.messages[0]
        height, width = result.raw[0].shape[:2]
        encoding = message.encoding if isinstance(message, Image) else message.format
        self.last_frame = {"width": width, "height": height, "encoding": encoding[:_MAX_ENCODING_LENGTH]}
        if damaged := self._pipeline.damaged:
            text = DAMAGED_VIDEO_WARNING if isinstance(message, VideoFrame) else _DAMAGED_JPEG_WARNING
            self._statistics.count(FrameCount.DAMAGED, damaged, text)
            self._fault_log.log(text, damaged)
        if result.failure:
            self._statistics.count(FrameCount.FAILED, len(job.messages), result.failure)
            text = f"{job.values['method']} failed, so the raw frame went out: {result.failure}"
            self._fault_log.log(text, len(job.messages), error=True)

    def _schedule_measurement(self, rate_hz: float, result: Result) -> None:
        now = time.monotonic()
        if rate_hz == 0:
            self.metrics = NO_METRICS
        elif now - self._last_measured_s >= 1 / rate_hz:
            self._last_measured_s = now
            self._metrics_worker.submit((result.raw[0], result.enhanced[0]))

    def _measure_quality(self, raw_and_enhanced: tuple[Array, Array]) -> None:
        self.metrics = summary.before_and_after(*raw_and_enhanced)
