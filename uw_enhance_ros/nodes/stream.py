"""Sends a topic's frames to a pilot's ground station."""

import time
from typing import NamedTuple

from uw_enhance_ros.enhancing.settings import Live, Stream
from uw_enhance_ros.imaging.arrays import shrink_to_width
from uw_enhance_ros.media.network import address
from uw_enhance_ros.media.network.rtp_out import RtpSender
from uw_enhance_ros.messages import video, wire
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.fields import MessageError, Picture
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Health, Level, Meter
from uw_enhance_ros.nodes.parts.input.image_subscriber import Inlet
from uw_enhance_ros.nodes.parts.output.throttle import Throttle
from uw_enhance_ros.parameters import pick, specs

_UNREADABLE = "stream_node cannot read them. Put enhance_node before it, which reads more and says what is wrong."
_KEYS = ("rate_in_hz", "rate_out_hz", *(f"frames_{n}" for n in ("received", "published", "dropped", "rejected")))
_KEYS += ("frames_idle", "frames_unsent", "frames_lost", "latency_median_ms", "latency_p95_ms", "frame_age_ms")


class _Job(NamedTuple):
    message: Picture
    arrived: float
    settings: Stream


class StreamNode(BaseNode):
    """Sends `image` as H.264 over RTP to `stream_to`. The newest frame wins."""

    NAME = "stream"
    _inlet: Inlet | None = None
    _sender: RtpSender | None = None

    def _start(self) -> None:
        self._declare({**specs(Stream), "frame_timeout": specs(Live)["frame_timeout"]})
        self._viewer = address.of_viewer(pick(Stream, self.values()).stream_to)
        video.require()
        from uw_enhance_ros.messages.video.live_encoder import LiveEncoder

        self._health, self._throttle, self._meter = Health("unsent"), Throttle(), Meter()
        self._decoder, self._encoder, self._sender = Decoder(), LiveEncoder(), RtpSender(self._viewer)
        self._worker = self.worker("frames", self._send)
        self._inlet = Inlet(self, "image", self._on_image)
        self._keep_following([self._inlet])
        self._report_every_second(self._diagnose)
        self.get_logger().info(f"Sending {self._inlet.images.topic} to {self._viewer.shown}.")

    def destroy_node(self) -> None:
        if self._inlet:
            self._inlet.close()
        super().destroy_node()
        if self._sender:
            self._sender.close()

    def _on_image(self, serialized: bytes) -> None:
        assert self._inlet
        now, settings = time.monotonic(), pick(Stream, self.values())
        self._health.count("received")
        self._inlet.pulse.beat()
        try:
            message = wire.read(serialized, compressed=False)
        except MessageError:
            self._health.count("rejected", 1, _UNREADABLE)
            return
        self._inlet.note(message.header)
        if not self._throttle.passes(settings.rate, now):
            self._health.count("idle")
        elif self._worker.offer(_Job(message, now, settings)):
            self._health.count("dropped")

    def _send(self, job: _Job) -> None:
        assert self._sender
        started, frame = time.perf_counter(), None
        try:
            frame = shrink_to_width(self._decoder.decode(job.message, Decoding()), job.settings.width)
            data = self._encoder.encode(frame, job.arrived, job.settings.bitrate, job.settings.rate)
        except MessageError as error:
            self._health.count("rejected", 1, _UNREADABLE if frame is None else str(error))
            return
        if not data:
            self._health.count("dropped")
        elif obstacle := self._sender.send(data, job.arrived):
            self._health.count("unsent", 1, obstacle)
        else:
            self._health.count("published")
            stamp = job.message.header.nanoseconds
            age = (self.get_clock().now().nanoseconds - stamp) / 1e9 if stamp else None
            self._health.time(time.perf_counter() - started, age)

    def _diagnose(self) -> None:
        assert self._inlet and self._sender
        topic, shown = self._inlet.images.topic, self._viewer.shown
        lost, findings = self._inlet.report(float(self.values()["frame_timeout"]))
        self._health.count("lost", lost)
        measured, faults = self._health.report(1, 0)
        findings += faults
        if self._encoder.is_starved(time.monotonic()):
            text = "The frames do not fit into bitrate, so some are left out. Raise it, or lower width or rate."
            findings.append(Finding(Level.WARN, text))
        self.journal.note_all(findings)
        state = f"Sending {topic} to {shown}." if self._inlet.pulse.seen else f"Waiting for the first frame on {topic}."
        width, height = self._encoder.size
        values = {"width": width, "height": height, **{key: measured[key] for key in _KEYS}}
        values |= {"packets_sent": self._sender.packets, "bitrate_kbps": self._meter.kilobits(self._sender.bytes)}
        self._report("stream", shown, [Finding(Level.OK, state), *findings], values)
