"""Receives a camera that sends H.264 as RTP to a UDP port, as a BlueROV2 does. It needs no SDP file and no RTCP.

Each datagram goes from the socket through a `JitterBuffer`, which yields whole frames.
"""

import contextlib
import errno
import ipaddress
import math
import socket
import time
from collections import deque
from collections.abc import Iterator

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.media.network.jitter_buffer import (
    MAX_BUFFERED_PACKETS,
    REORDER_WAIT_S,
    SENDER_TIMEOUT_S,
    JitterBuffer,
)
from uw_enhance_ros.media.network.receiver import LinkError, ReceivedFrame, Receiver
from uw_enhance_ros.messages.video import rtp
from uw_enhance_ros.messages.video.bitstream import Codec

_WARNING_DURATION_S = 3.0  # A fault is reported for this long after it was last seen.
_SOCKET_BUFFER_BYTES = 4 << 20  # The kernel caps it at net.core.rmem_max.
_SOCKET_TIMEOUT_S = 2 * REORDER_WAIT_S  # The jitter buffer must get to release its packets when no more arrive.
_MAX_DATAGRAM_BYTES = 1 << 16
_ANY_INTERFACE = socket.inet_aton("0.0.0.0")


class RtpReceiver(Receiver):
    """Follows one SSRC until it falls silent. Raises MediaError if the port is in use or privileged."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._jitter_buffer: JitterBuffer | None = None
        # Packets of other SSRCs are kept, because a restarted camera's first key frame is among them.
        self._other_packets: deque[rtp.RtpPacket] = deque(maxlen=MAX_BUFFERED_PACKETS)
        self._unknown_data_seen_at = -math.inf
        self._second_sender_seen_at = -math.inf
        self._socket: socket.socket | None = None
        with contextlib.suppress(LinkError):  # The tether's interface may come up later.
            self._socket = self._open_socket(at_start=True)

    def close(self) -> None:
        super().close()
        if self._socket:
            self._socket.close()

    @property
    def silence_reason(self) -> str:
        if self._failure:
            return self._failure
        if time.monotonic() < self._unknown_data_seen_at + _WARNING_DURATION_S:
            return "Datagrams arrive that are not H.264 in RTP. Set the camera to that, or take its RTSP stream."
        return (
            f"Have the camera send to port {self.address.port} of this computer, and check the link and the firewall."
        )

    @property
    def warning(self) -> str:
        if time.monotonic() >= self._second_sender_seen_at + _WARNING_DURATION_S:
            return ""
        url = self.address.redacted_url
        return f"Several cameras send to {url}, and only one is followed. Give each a port of its own."

    def _receive(self) -> Iterator[ReceivedFrame]:
        if not self._socket:
            self._socket = self._open_socket()
        self._failure = ""
        while not self._stopped.is_set():
            with contextlib.suppress(TimeoutError):
                self._handle_datagram(self._socket.recv(_MAX_DATAGRAM_BYTES), time.monotonic())
            if self._jitter_buffer:
                for unit in self._jitter_buffer.pop_access_units(time.monotonic()):
                    yield ReceivedFrame(Codec.H264, unit.data, unit.timestamp / rtp.CLOCK_RATE_HZ, unit.is_complete)
                self.packets_lost += self._jitter_buffer.packets_lost
                self._jitter_buffer.packets_lost = 0

    def _handle_datagram(self, datagram: bytes, now: float) -> None:
        packet = rtp.parse(datagram)
        if not packet:
            if not rtp.is_rtcp(datagram):
                self._unknown_data_seen_at = now
            return
        self.packets_received += 1
        self.bytes_received += len(datagram)

        if self._jitter_buffer and packet.ssrc == self._jitter_buffer.ssrc:
            if self._other_packets:  # Our sender is still alive, so these came from a second one.
                self._second_sender_seen_at = now
                self._other_packets.clear()
            if self._jitter_buffer.is_restart(packet, now):
                self._jitter_buffer = JitterBuffer(packet)
            self._jitter_buffer.add(packet, now)
        else:
            self._other_packets.append(packet)
            if not self._jitter_buffer or now > self._jitter_buffer.last_arrival_time + SENDER_TIMEOUT_S:
                self._switch_to(packet.ssrc, now)

    def _switch_to(self, ssrc: int, now: float) -> None:
        packets = [packet for packet in self._other_packets if packet.ssrc == ssrc]
        self._other_packets.clear()
        self._jitter_buffer = JitterBuffer(packets[0])
        for packet in packets:
            self._jitter_buffer.add(packet, now)

    def _open_socket(self, *, at_start: bool = False) -> socket.socket:
        host = self.address.host or "0.0.0.0"
        port = self.address.port
        flags = socket.AI_NUMERICHOST if at_start else 0  # A name lookup could delay the node's start.
        udp = None
        try:
            # The lowest address family is IPv4.
            family, *_, socket_address = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM, flags=flags))
            udp = socket.socket(family, socket.SOCK_DGRAM)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
            udp.settimeout(_SOCKET_TIMEOUT_S)
            udp.bind(socket_address)
            if family == socket.AF_INET and (group := ipaddress.ip_address(socket_address[0])).is_multicast:
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + _ANY_INTERFACE)
        except OSError as error:
            if udp:
                udp.close()
            if error.errno in (errno.EADDRINUSE, errno.EACCES):
                error_class = MediaError if at_start else LinkError
                raise error_class(
                    f"Cannot listen on {self.address.redacted_url}: {error.strerror}. Close the program that has "
                    "the port, such as a ground station, or have the camera send to another port above 1023."
                ) from None
            raise LinkError(
                f"{host} is not an address of this computer ({error.strerror}). source names where to listen, not "
                f"the camera: bring that interface up, or give rtp://0.0.0.0:{port}."
            ) from None
        return udp
