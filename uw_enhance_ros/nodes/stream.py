"""`stream_node`: sends an image topic to a pilot's ground station, as H.264 over RTP.

Subscribed topic: `image`, raw. Published topic: `/diagnostics`.
"""

import time
from typing import NamedTuple

from uw_enhance_ros.enhancing.settings import Live, Stream
from uw_enhance_ros.imaging.arrays import shrink_to_width
from uw_enhance_ros.media.network import address
from uw_enhance_ros.media.network.rtp_sender import RtpSender
from uw_enhance_ros.messages import serialization, video
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import ImageMessage, MessageError
from uw_enhance_ros.nodes.parts.base import BaseNode, Status
from uw_enhance_ros.nodes.parts.diagnostics.bitrate import BitrateMeter
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import FrameCount, FrameStatistics
from uw_enhance_ros.nodes.parts.input.graph_poller import GraphPoller
from uw_enhance_ros.nodes.parts.input.image_subscriber import ImageSubscriber
from uw_enhance_ros.nodes.parts.output.rate_limiter import RateLimiter
from uw_enhance_ros.parameters import pick, specs

_UNREADABLE_ADVICE = (
    "stream_node cannot read them. Put enhance_node before it, which reads more and says what is wrong."
)
_LOW_BITRATE_WARNING = (
    "The frames do not fit into bitrate, so some are left out. Raise it, or lower stream_width or stream_rate."
)
_STATISTICS_KEYS = (
    *("rate_in_hz", "rate_out_hz"),
    *("frames_received", "frames_published", "frames_dropped", "frames_rejected", "frames_idle"),
    *("frames_unsent", "frames_lost"),
    *("latency_median_ms", "latency_p95_ms", "frame_age_ms"),
)


class _Job(NamedTuple):
    message: ImageMessage
    arrival_s: float  # On the steady clock. The stream is timed by this, because a camera's stamps may be wrong.
    settings: Stream


class StreamNode(BaseNode):
    """Sends `image` as H.264 over RTP to `stream_to`. If encoding falls behind, it skips to the newest frame."""

    NAME = "stream"
    # `destroy_node` also reads these after a failed start.
    _subscriber: ImageSubscriber | None = None
    _sender: RtpSender | None = None

    def _set_up(self) -> None:
        self._declare_specs({**specs(Stream), "frame_timeout": specs(Live)["frame_timeout"]})
        self._destination = address.parse_viewer_url(pick(Stream, self.values()).stream_to)
        video.require_pyav()
        from uw_enhance_ros.messages.video.live_encoder import LiveEncoder

        self._statistics = FrameStatistics()
        self._bitrate_meter = BitrateMeter()
        self._rate_limiter = RateLimiter()
        self._decoder = ImageDecoder()
        self._encoder = LiveEncoder()
        self._sender = RtpSender(self._destination)
        self._frame_worker = self._workers.start("frames", self._encode_and_send)
        self._subscriber = ImageSubscriber(self, "image", self._on_image, intra_process=self._intra_process)
        self._graph_poller = GraphPoller(self, self._subscriber.update, [self._subscriber.watchdog])
        self._start_diagnostics("stream", self._get_status)
        self.get_logger().info(f"Sending {self._subscriber.topic} to {self._destination.redacted_url}.")

    def destroy_node(self) -> None:
        if self._subscriber:
            self._subscriber.close()
        super().destroy_node()
        if self._sender:  # Only now has the thread that uses it ended.
            self._sender.close()

    def _on_image(self, message: bytes | ImageMessage) -> None:
        assert self._subscriber
        now = time.monotonic()
        settings = pick(Stream, self.values())
        self._statistics.count(FrameCount.RECEIVED)
        try:
            if isinstance(message, bytes):
                message = serialization.deserialize_image(message, compressed=False)
        except MessageError:
            self._statistics.count(FrameCount.REJECTED, 1, _UNREADABLE_ADVICE)
            return
        self._subscriber.record_header(message.header)
        if self._rate_limiter.allows(settings.stream_rate, now):
            self._statistics.count(FrameCount.DROPPED, self._frame_worker.submit(_Job(message, now, settings)))
        else:
            self._statistics.count(FrameCount.IDLE)

    def _encode_and_send(self, job: _Job) -> None:
        assert self._sender
        started_s = time.perf_counter()
        try:
            frame = shrink_to_width(self._decoder.decode(job.message, DecoderSettings()), job.settings.stream_width)
        except MessageError:
            self._statistics.count(FrameCount.REJECTED, 1, _UNREADABLE_ADVICE)
            return
        try:
            access_unit = self._encoder.encode(frame, job.arrival_s, job.settings.bitrate, job.settings.stream_rate)
        except MessageError as error:
            self._statistics.count(FrameCount.REJECTED, 1, str(error))
            return
        if not access_unit:  # The encoder has left the frame out to stay within the bit rate.
            self._statistics.count(FrameCount.DROPPED)
        elif network_error := self._sender.send(access_unit, job.arrival_s):
            self._statistics.count(FrameCount.UNSENT, 1, network_error)
        else:
            self._statistics.count(FrameCount.PUBLISHED)
            stamp_ns = job.message.header.nanoseconds
            age_s = (self.get_clock().now().nanoseconds - stamp_ns) / 1e9 if stamp_ns else None
            self._statistics.record_timing(time.perf_counter() - started_s, age_s)

    def _get_status(self) -> Status:
        assert self._subscriber and self._sender
        lost, findings = self._subscriber.report(float(self.values()["frame_timeout"]))
        self._statistics.count(FrameCount.LOST, lost)
        statistics, frame_faults = self._statistics.report(_STATISTICS_KEYS)
        findings += frame_faults
        if self._encoder.is_starved(time.monotonic()):
            findings.append(Finding(Level.WARN, _LOW_BITRATE_WARNING))
        self._fault_log.log_findings(findings)

        if self._subscriber.watchdog.was_fed:
            activity = f"Sending {self._subscriber.topic} to {self._destination.redacted_url}."
        else:
            activity = f"Waiting for the first frame on {self._subscriber.topic}."
        width, height = self._encoder.size
        values = {
            "width": width,
            "height": height,
            **statistics,
            "packets_sent": self._sender.packets_sent,
            "bitrate_kbps": self._bitrate_meter.measure_kbps(self._sender.bytes_sent),
        }
        return Status(self._destination.redacted_url, [Finding(Level.OK, activity), *findings], values)
