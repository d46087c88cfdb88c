"""Publishes the frames of a camera on the network, and reports on them."""

import math
from collections.abc import Callable, Mapping

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.media.network.receiver import Arrival, Receiver
from uw_enhance_ros.media.network.rtp_in import RtpReceiver
from uw_enhance_ros.media.network.stamps import Stamper
from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import Frame, Header, MessageError, Packet
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import NO_FRAME, Finding, Health, Level, Meter, Pulse
from uw_enhance_ros.nodes.parts.input import decode_worker

_KEYS = ("rate_in_hz", "rate_out_hz", *(f"frames_{n}" for n in ("received", "published", "dropped", "rejected")))
_KEYS += ("frames_idle", "frames_damaged", "frame_age_ms")
_BACKLOG, _MOST_SKIPPED = 2, 0.2  # Packets, and seconds


class NetworkCamera:
    """One thread receives, one decodes, and one publishes the newest frame. `publish` takes it and its stamp."""

    def __init__(self, node: BaseNode, address: Address, publish: Callable[[Array, int], None]) -> None:
        video.require()
        self._node, self._publish, self._receiver = node, publish, _receiver(address)
        self._health, self._pulse, self._stamper, self._meter = Health(), Pulse(), Stamper(), Meter()
        self._last_frame, self._clock, self._passed_at = NO_FRAME, node.get_clock(), 0.0
        self._feed = decode_worker.Feed(node, self._health, self._on_result)
        self._publisher = node.worker("frames", self._send)
        self._receiver.start(self._on_arrival)

    def close(self) -> None:
        self._receiver.close()

    def report(self) -> tuple[list[Finding], Mapping[str, object]]:
        """Call it once a second."""
        receiver, shown = self._receiver, self._receiver.address.shown
        measured, faults = self._health.report(1, 0)
        if silence := self._pulse.silence(may_be_slow=self._pulse.seen and not receiver.has_failed):
            level = Level.ERROR if self._pulse.seen else Level.WARN
            faults = [Finding(level, f"No frames from {shown} for {silence:.0f} s. {receiver.why_silent}")]
        elif receiver.warning:
            faults.append(Finding(Level.WARN, receiver.warning))
        if self._node.get_parameter("paused").value:
            faults.append(Finding(Level.WARN, "The source is paused. Set paused to false."))
        state = f"Receiving {shown}." if self._pulse.seen else f"Waiting for the first frame from {shown}."
        values = {**self._last_frame, **{key: measured[key] for key in _KEYS}}
        lost = receiver.lost if receiver.address.scheme == "rtp" else math.nan  # FFmpeg does not tell.
        values |= {"packets_received": receiver.packets, "packets_lost": lost}
        values["bitrate_kbps"] = self._meter.kilobits(receiver.bytes)
        return [Finding(Level.OK, state), *faults, *self._feed.findings()], values

    def _on_arrival(self, arrival: Arrival) -> None:
        self._pulse.beat()
        stamp = self._stamper.stamp(arrival.seconds, self._clock.now().nanoseconds / 1e9)
        header = Header(*divmod(max(0, round(stamp * 1e9)), 10**9))
        self._feed.offer(Packet(header, arrival.codec, arrival.data), whole=arrival.whole)

    def _on_result(self, _tag: None, result: Frame | MessageError) -> None:
        if isinstance(result, MessageError):
            self._health.count("rejected", 1, str(result))
        elif self._node.get_parameter("paused").value:
            self._health.count("idle")
        elif self._is_stale(result) or self._publisher.offer(result):
            self._health.count("dropped")

    def _is_stale(self, frame: Frame) -> bool:
        """On a computer that is too slow, each frame left out gives the decoder the time that its consumers took."""
        if self._feed.backlog >= _BACKLOG and abs(frame.seconds - self._passed_at) < _MOST_SKIPPED:
            return True
        self._passed_at = frame.seconds
        return False

    def _send(self, frame: Frame) -> None:
        self._publish(frame.pixels, round(frame.seconds * 1e9))
        self._health.count("published")
        self._health.count("damaged", frame.damaged, decode_worker.DAMAGED)
        self._health.time(frame.spent, self._clock.now().nanoseconds / 1e9 - frame.seconds)
        self._last_frame = {"width": frame.pixels.shape[1], "height": frame.pixels.shape[0], "encoding": frame.format}


def _receiver(address: Address) -> Receiver:
    if address.scheme == "rtp":
        return RtpReceiver(address)
    from uw_enhance_ros.media.network.rtsp_in import RtspReceiver

    return RtspReceiver(address)
