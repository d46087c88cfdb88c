"""Puts the RTP packets of one sender back in order, and counts those that are lost.

A packet that arrives in order passes at once. Only a gap in the sequence numbers causes a short wait. All times are
seconds on a monotonic clock.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.video.rtp import CLOCK_RATE_HZ, SEQUENCE_NUMBER_MODULUS, TIMESTAMP_MODULUS, RtpPacket

REORDER_WAIT_S = 0.02  # How long a packet waits for a missing one before it
MAX_BUFFERED_PACKETS = 2048
_MAX_NETWORK_DELAY_S = 2.0


class OrderedPacket(NamedTuple):
    packet: RtpPacket
    lost_before: int  # The number of packets that are missing between the previous one and this


class _Buffered(NamedTuple):
    packet: RtpPacket
    arrival_time: float


class JitterBuffer:
    """Expects `first_packet` next."""

    def __init__(self, first_packet: RtpPacket) -> None:
        self.last_arrival_time = -math.inf
        self._next_sequence_number = first_packet.sequence_number
        self._last_timestamp = first_packet.timestamp
        self._buffered: dict[int, _Buffered] = {}  # By sequence number

    def add(self, packet: RtpPacket, now: float) -> bool:
        """Take a packet if it continues the stream, and return whether it does.

        One that does not is late, a duplicate, or from a camera that has restarted. When only the link was cut, the
        timestamp has advanced by about as much as our own clock.
        """
        if packet.sequence_number != self._next_sequence_number:
            is_behind = _signed(packet.sequence_number - self._next_sequence_number, SEQUENCE_NUMBER_MODULUS) < 0
            camera_step_s = _signed(packet.timestamp - self._last_timestamp, TIMESTAMP_MODULUS) / CLOCK_RATE_HZ
            if is_behind or abs(camera_step_s - (now - self.last_arrival_time)) > _MAX_NETWORK_DELAY_S:
                return False
        self._buffered[packet.sequence_number] = _Buffered(packet, now)
        self.last_arrival_time = now
        self._last_timestamp = packet.timestamp
        return True

    def pop_packets(self, now: float) -> Iterator[OrderedPacket]:
        """Yield each packet that is next, or that has waited long enough."""
        while self._buffered:
            missing = self._gap_length()
            sequence_number = (self._next_sequence_number + missing) % SEQUENCE_NUMBER_MODULUS
            packet, arrival_time = self._buffered[sequence_number]
            if missing and now < arrival_time + REORDER_WAIT_S and len(self._buffered) < MAX_BUFFERED_PACKETS:
                return
            del self._buffered[sequence_number]
            self._next_sequence_number = (sequence_number + 1) % SEQUENCE_NUMBER_MODULUS
            yield OrderedPacket(packet, missing)

    def _gap_length(self) -> int:
        """Count the packets that are missing before the nearest buffered one."""
        if self._next_sequence_number in self._buffered:
            return 0
        return min((number - self._next_sequence_number) % SEQUENCE_NUMBER_MODULUS for number in self._buffered)


def _signed(difference: int, modulus: int) -> int:
    """Return the difference of two counters that wrap around, between -modulus / 2 and modulus / 2."""
    return (difference + modulus // 2) % modulus - modulus // 2
