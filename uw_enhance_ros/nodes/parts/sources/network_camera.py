"""Receives, decodes and stamps the frames of a network camera, for source_node, and reports on the link."""

import math
import time
from collections.abc import Callable, Mapping

from rclpy.clock import Clock

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.media.network.clock_synchronizer import ClockSynchronizer
from uw_enhance_ros.media.network.receiver import JPEG, ReceivedFrame, Receiver
from uw_enhance_ros.media.network.rtp_receiver import RtpReceiver
from uw_enhance_ros.media.network.rtsp_receiver import RtspReceiver
from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError, VideoFrame, VideoPacket
from uw_enhance_ros.nodes.parts.diagnostics.bitrate import BitrateMeter
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import NO_FRAME, FrameCount, FrameStatistics
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.decode_worker import DAMAGED_VIDEO_WARNING, DecodeWorker
from uw_enhance_ros.nodes.parts.worker import WorkerGroup

_STATISTICS_KEYS = (
    *("rate_in_hz", "rate_out_hz"),
    *("frames_received", "frames_published", "frames_dropped", "frames_rejected", "frames_idle"),
    *("frames_damaged", "frame_age_ms"),
)
_OVERLOAD_PACKETS = 2  # With this many packets queued for the decoder, the computer counts as overloaded.
_MAX_GAP_IN_OVERLOAD_S = 0.2  # Even then, a frame is published at least this often.
_MIN_STAMP_STEP_S = 0.001
_CLOCK_JUMP_S = 1.0  # Stamps fall by more than this only if the ROS clock was set back.
_INCOMPLETE_JPEG_WARNING = (
    "JPEG frames arrive incomplete. Check the link, or set the camera to H.264, which needs far fewer packets."
)
_WRONG_CLOCK_WARNING = (
    "The camera's timestamps do not keep time, so its frames are stamped by their arrival. Have the camera stamp them "
    "with a 90 kHz clock (do-timestamp=true on GStreamer's fdsrc)."
)


class NetworkCamera:
    """Uses three threads: one receives packets, one decodes them, and one publishes the newest frame.

    `publish` gets each BGR frame and its stamp in nanoseconds on the ROS `clock`. `publish_packet` gets each frame as
    the camera has coded it, with such a stamp. While `is_paused` returns true, the stream is still decoded, but nothing
    is published.
    """

    def __init__(
        self,
        address: Address,
        publish: Callable[[Array, int], None],
        publish_packet: Callable[[CompressedImage], None],
        is_paused: Callable[[], bool],
        *,
        workers: WorkerGroup,
        clock: Clock,
    ) -> None:
        video.require_pyav()
        self._publish = publish
        self._publish_packet = publish_packet
        self._is_paused = is_paused
        self._clock = clock
        self._receiver = _create_receiver(address)
        self._stamper = ClockSynchronizer()
        self._statistics = FrameStatistics()
        self._watchdog = Watchdog()
        self._bitrate_meter = BitrateMeter()
        self._last_frame = NO_FRAME
        self._last_kept_stamp_s = 0.0
        self._last_published_stamp_s = -math.inf
        self._jpeg_decoder = ImageDecoder()
        self._jpeg_worker = workers.start("jpeg", self._decode_jpeg)  # Each JPEG stands alone, so the newest will do.
        self._decode_worker = DecodeWorker(workers, self._statistics, self._on_decoded)
        self._publish_worker = workers.start("frames", self._publish_frame)
        self.is_receiving = False  # As of the last report
        self._receiver.start(self._on_received)

    def close(self) -> None:
        """Stop receiving. The other threads end with their worker group."""
        self._receiver.close()

    def report(self) -> tuple[list[Finding], Mapping[str, object]]:
        """Return the findings and the values of the status. Call this once for each status."""
        receiver = self._receiver
        url = receiver.address.redacted_url
        has_received = self._watchdog.was_fed
        statistics, faults = self._statistics.report(_STATISTICS_KEYS)
        if silence_s := self._watchdog.silence_s(may_be_slow=has_received and not receiver.has_failed):
            level = Level.ERROR if has_received else Level.WARN
            faults = [Finding(level, f"No frames from {url} for {silence_s:.0f} s. {receiver.silence_reason}")]
        else:
            warnings = receiver.warning, _WRONG_CLOCK_WARNING if self._stamper.is_camera_clock_wrong else ""
            faults += [Finding(Level.WARN, text) for text in warnings if text]
        self.is_receiving = has_received and not silence_s
        if self._is_paused():
            faults.append(Finding(Level.WARN, "The source is paused. Set paused to false."))
        activity = f"Receiving {url}." if has_received else f"Waiting for the first frame from {url}."
        values = {
            **self._last_frame,
            **statistics,
            "packets_received": receiver.packets_received,
            "packets_lost": receiver.packets_lost,
            "bitrate_kbps": self._bitrate_meter.measure_kbps(receiver.bytes_received),
        }
        return [Finding(Level.OK, activity), *faults, *self._decode_worker.findings()], values

    def _on_received(self, frame: ReceivedFrame) -> None:
        self._watchdog.feed()
        stamp_ns = max(0, round(1e9 * self._stamper.stamp(frame.seconds, self._clock.now().nanoseconds / 1e9)))
        header = Header(*divmod(stamp_ns, 10**9))
        if frame.format == JPEG:
            self._statistics.count(FrameCount.RECEIVED)
            if not frame.is_complete:
                self._statistics.count(FrameCount.REJECTED, 1, _INCOMPLETE_JPEG_WARNING)
                return
            dropped = self._jpeg_worker.submit(CompressedImage(header, JPEG, frame.data))
            self._statistics.count(FrameCount.DROPPED, dropped)
        else:
            self._decode_worker.submit(VideoPacket(header, frame.format, frame.data), is_intact=frame.is_complete)
        if not self._is_paused():
            self._publish_packet(CompressedImage(header, str(frame.format), frame.data))

    def _decode_jpeg(self, message: CompressedImage) -> None:
        started_s = time.perf_counter()
        try:
            pixels = self._jpeg_decoder.decode(message, DecoderSettings())
        except MessageError as error:
            self._on_decoded(None, error)
            return
        header, damaged = message.header, self._jpeg_decoder.damaged
        self._on_decoded(
            None, VideoFrame(header, JPEG, pixels, header.seconds, damaged, time.perf_counter() - started_s)
        )

    def _on_decoded(self, _context: None, result: VideoFrame | MessageError) -> None:
        if isinstance(result, MessageError):
            self._statistics.count(FrameCount.REJECTED, 1, str(result))
        elif self._is_paused():
            self._statistics.count(FrameCount.IDLE)
        elif self._should_shed_load(result):
            self._statistics.count(FrameCount.DROPPED)
        else:
            self._last_kept_stamp_s = result.seconds
            self._statistics.count(FrameCount.DROPPED, self._publish_worker.submit(result))

    def _should_shed_load(self, frame: VideoFrame) -> bool:
        """Return whether to drop a frame, which leaves the decoder the CPU time that its subscribers would take."""
        is_overloaded = self._decode_worker.queue_length >= _OVERLOAD_PACKETS
        return is_overloaded and abs(frame.seconds - self._last_kept_stamp_s) < _MAX_GAP_IN_OVERLOAD_S

    def _publish_frame(self, frame: VideoFrame) -> None:
        stamp_s = frame.seconds
        # The clock offset falls when a frame arrives sooner than all before it, as the first ahead of B frames does.
        if 0 <= self._last_published_stamp_s - stamp_s < _CLOCK_JUMP_S:
            stamp_s = self._last_published_stamp_s + _MIN_STAMP_STEP_S
        self._last_published_stamp_s = stamp_s
        self._publish(frame.pixels, round(stamp_s * 1e9))
        self._statistics.count(FrameCount.PUBLISHED)
        if frame.damaged:
            self._statistics.count(FrameCount.DAMAGED, 1, DAMAGED_VIDEO_WARNING)
        self._statistics.record_timing(frame.decode_seconds, self._clock.now().nanoseconds / 1e9 - stamp_s)
        height, width = frame.pixels.shape[:2]
        self._last_frame = {"width": width, "height": height, "encoding": frame.format}


def _create_receiver(address: Address) -> Receiver:
    return RtpReceiver(address) if address.is_udp else RtspReceiver(address)
