"""Chooses which of the streams that reach a UDP port to follow: the first that is video, until it falls silent.

Datagrams go in, and the followed sender's RTP packets go into its jitter buffer. All times are seconds on a monotonic
clock.
"""

import math
from collections import deque
from typing import NamedTuple

from uw_enhance_ros.media.network import payload_formats
from uw_enhance_ros.media.network.jitter_buffer import MAX_BUFFERED_PACKETS, JitterBuffer
from uw_enhance_ros.media.network.payload_formats import STATIC_PAYLOAD_TYPES, PayloadFormat
from uw_enhance_ros.messages.video import rtp

SENDER_TIMEOUT_S = 0.5  # A sender that is silent for longer may have stopped or restarted.
# Packets of the followed SSRC that do not continue its stream show a restart only if they keep coming for this long.
# Otherwise they are late, or duplicates.
_RESTART_AFTER_S = 0.2


class Sender(NamedTuple):
    ssrc: int
    payload_type: int
    payload_format: PayloadFormat
    jitter_buffer: JitterBuffer

    @property
    def is_rtp(self) -> bool:
        """False for MPEG-TS straight over UDP."""
        return self.ssrc >= 0


class _Waiting(NamedTuple):
    """A packet that does not belong to the followed stream."""

    packet: rtp.RtpPacket
    arrival_time: float
    payload_format: PayloadFormat | None  # As far as its sender's packets have shown it by then


class _BareSender(NamedTuple):
    """The state of a sender of MPEG-TS without RTP."""

    datagram_count: int = 0
    last_arrival_time: float = -math.inf


class SenderSelector:
    def __init__(self) -> None:
        self.sender: Sender | None = None  # It is replaced when another is followed, or when this one restarts.
        self.unknown_data_seen_at = -math.inf
        self.second_camera_seen_at = -math.inf
        # These are kept, because a new camera's first key frame is among them.
        self._waiting: deque[_Waiting] = deque(maxlen=MAX_BUFFERED_PACKETS)
        self._bare_senders: dict[object, _BareSender] = {}  # By their socket addresses

    def add(self, datagram: bytes, socket_address: object, now: float) -> None:
        packet = self._wrap_transport_stream(datagram, socket_address, now) or rtp.parse(datagram)
        if not packet:
            if not rtp.is_rtcp(datagram):
                self.unknown_data_seen_at = now
            return
        sender = self.sender
        is_followed = sender and (sender.ssrc, sender.payload_type) == (packet.ssrc, packet.payload_type)
        if sender and is_followed and sender.jitter_buffer.add(packet, now):
            return

        previous = next((each for each in reversed(self._waiting) if _is_same_sender(each.packet, packet)), None)
        payload_format = payload_formats.identify(packet, previous and previous.packet)
        payload_format = payload_format or (previous and previous.payload_format)
        self._waiting.append(_Waiting(packet, now, payload_format))
        if not payload_format:
            self.unknown_data_seen_at = now
            return

        last_heard_at = sender.jitter_buffer.last_arrival_time if sender else -math.inf
        if now <= last_heard_at + SENDER_TIMEOUT_S:
            if previous and previous.arrival_time < last_heard_at and not is_followed:  # The two take turns.
                self.second_camera_seen_at = now
            return
        own = [
            each
            for each in self._waiting
            if _is_same_sender(each.packet, packet)
            and each.arrival_time > (last_heard_at if each.payload_format else now - SENDER_TIMEOUT_S)
        ]
        if not is_followed or now > own[0].arrival_time + _RESTART_AFTER_S:
            self._follow(own, payload_format, now)

    def _follow(self, waiting: list[_Waiting], payload_format: PayloadFormat, now: float) -> None:
        first = waiting[0].packet
        self.sender = Sender(first.ssrc, first.payload_type, payload_format, JitterBuffer(first))
        self._waiting.clear()
        self.unknown_data_seen_at = -math.inf
        for each in waiting:
            self.sender.jitter_buffer.add(each.packet, now)

    def _wrap_transport_stream(self, datagram: bytes, socket_address: object, now: float) -> rtp.RtpPacket | None:
        """Give a datagram of bare MPEG-TS an RTP header, with a negative SSRC. Return None for any other datagram.

        FFmpeg cuts its stream into datagrams in the middle of TS packets. So they are also known by their sender.
        """
        known = self._bare_senders.get(socket_address)
        is_known = known and now < known.last_arrival_time + SENDER_TIMEOUT_S
        if not (is_known or payload_formats.is_transport_stream(datagram)):
            return None
        count = known.datagram_count if known else 0
        self._bare_senders[socket_address] = _BareSender(count + 1, now)
        ssrc = -1 - abs(hash(socket_address))
        payload_type = STATIC_PAYLOAD_TYPES[PayloadFormat.MPEG_TS]
        return rtp.RtpPacket(ssrc, count % rtp.SEQUENCE_NUMBER_MODULUS, 0, False, datagram, payload_type)


def _is_same_sender(one: rtp.RtpPacket, other: rtp.RtpPacket) -> bool:
    return (one.ssrc, one.payload_type) == (other.ssrc, other.payload_type)
