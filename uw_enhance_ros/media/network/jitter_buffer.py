"""Puts RTP packets back in order, between the socket and the depacketizer, and counts those that are lost.

A packet that arrives in order passes at once. Only a gap in the sequence numbers causes a short wait. All times are
seconds on a monotonic clock.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.video import rtp
from uw_enhance_ros.messages.video.rtp import SEQUENCE_NUMBER_MODULUS, TIMESTAMP_MODULUS

REORDER_WAIT_S = 0.02  # How long a packet waits for a missing one before it
SENDER_TIMEOUT_S = 0.5  # A sender that is silent for longer may have stopped or restarted.
MAX_BUFFERED_PACKETS = 2048
_MAX_MISORDER_PACKETS = 512  # A packet that is at most this far behind is late or a duplicate, and is dropped.
_MAX_NETWORK_DELAY_S = 2.0


class _Buffered(NamedTuple):
    packet: rtp.RtpPacket
    arrival_time: float


class JitterBuffer:
    """Serves the one SSRC of `first_packet`, and expects that packet next."""

    def __init__(self, first_packet: rtp.RtpPacket) -> None:
        self.ssrc = first_packet.ssrc
        self.last_arrival_time = -math.inf
        self.packets_lost = 0
        self._next_sequence_number = first_packet.sequence_number
        self._last_timestamp = first_packet.timestamp
        self._buffered: dict[int, _Buffered] = {}  # By sequence number
        self._depacketizer = rtp.Depacketizer()

    def is_restart(self, packet: rtp.RtpPacket, now: float) -> bool:
        """Tell whether a packet shows that the camera has restarted with the same SSRC, and needs a new buffer.

        When only the link was cut, the timestamp has advanced by about as much as our own clock.
        """
        if packet.sequence_number == self._next_sequence_number:
            return False
        silence = now - self.last_arrival_time
        half_range = TIMESTAMP_MODULUS // 2
        timestamp_step = (packet.timestamp - self._last_timestamp + half_range) % TIMESTAMP_MODULUS - half_range
        clock_has_jumped = abs(timestamp_step / rtp.CLOCK_RATE_HZ - silence) > _MAX_NETWORK_DELAY_S
        return clock_has_jumped or (silence > SENDER_TIMEOUT_S and self._is_late(packet))

    def add(self, packet: rtp.RtpPacket, now: float) -> None:
        if not self._is_late(packet):
            self._buffered[packet.sequence_number] = _Buffered(packet, now)
            self.last_arrival_time = now
            self._last_timestamp = packet.timestamp

    def pop_access_units(self, now: float) -> Iterator[rtp.AccessUnit]:
        """Pass on each packet that is next, or that has waited long enough, and yield the frames that they end."""
        while self._buffered:
            missing = self._gap_length()
            sequence_number = (self._next_sequence_number + missing) % SEQUENCE_NUMBER_MODULUS
            packet, arrival_time = self._buffered[sequence_number]
            if missing and now < arrival_time + REORDER_WAIT_S and len(self._buffered) < MAX_BUFFERED_PACKETS:
                return
            if missing < SEQUENCE_NUMBER_MODULUS // 2:  # A longer gap is really a step back.
                self.packets_lost += missing
            del self._buffered[sequence_number]
            self._next_sequence_number = (sequence_number + 1) % SEQUENCE_NUMBER_MODULUS
            yield from self._depacketizer.add(packet, after_gap=missing > 0)

    def _gap_length(self) -> int:
        """Count the packets that are missing before the nearest buffered one."""
        if self._next_sequence_number in self._buffered:
            return 0
        return min((number - self._next_sequence_number) % SEQUENCE_NUMBER_MODULUS for number in self._buffered)

    def _is_late(self, packet: rtp.RtpPacket) -> bool:
        behind = (self._next_sequence_number - packet.sequence_number) % SEQUENCE_NUMBER_MODULUS
        return 0 < behind <= _MAX_MISORDER_PACKETS
