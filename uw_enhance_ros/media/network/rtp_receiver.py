"""Receives a camera that sends to a UDP port, as a BlueROV2 does. It needs no SDP file and no RTCP.

Each datagram goes from the socket through a `SenderSelector` and its jitter buffer. H.264, H.265 and JPEG are then
depacketized without delay, and MPEG-TS is demultiplexed by FFmpeg.
"""

import contextlib
import errno
import ipaddress
import math
import socket
import time
from collections.abc import Iterator

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.media.network.jitter_buffer import REORDER_WAIT_S, OrderedPacket
from uw_enhance_ros.media.network.payload_formats import PayloadFormat
from uw_enhance_ros.media.network.receiver import JPEG, LinkError, ReceivedFrame, Receiver
from uw_enhance_ros.media.network.sender_selector import Sender, SenderSelector
from uw_enhance_ros.messages.video import rtp
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.messages.video.rtp_jpeg import JpegDepacketizer
from uw_enhance_ros.messages.video.rtp_nal import Depacketizer

_CODECS = {PayloadFormat.H264: Codec.H264, PayloadFormat.H265: Codec.HEVC}
_WARNING_DURATION_S = 3.0  # A fault is reported for this long after it was last seen.
_SOCKET_BUFFER_BYTES = 4 << 20  # The kernel caps it at net.core.rmem_max.
_SOCKET_TIMEOUT_S = 2 * REORDER_WAIT_S  # The jitter buffer must get to release its packets when no more arrive.
_END_OF_FRAME_S = 0.1  # After so long without a packet, even an unreliable marker bit is taken to end a frame.
_MAX_DATAGRAM_BYTES = 1 << 16
_ANY_INTERFACE = socket.inet_aton("0.0.0.0")
_UNKNOWN_DATA_REASON = (
    "Datagrams arrive, but show no video so far. Have the camera send H.264, H.265 or JPEG in RTP, or MPEG-TS, with "
    "frequent key frames."
)


class RtpReceiver(Receiver):
    """Raises MediaError if the port is in use or privileged."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self.packets_lost = 0
        self._selector = SenderSelector()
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
        if time.monotonic() < self._selector.unknown_data_seen_at + _WARNING_DURATION_S:
            return _UNKNOWN_DATA_REASON
        return (
            f"Have the camera send to port {self.address.port} of this computer, and check the link and the firewall."
        )

    @property
    def warning(self) -> str:
        if time.monotonic() >= self._selector.second_camera_seen_at + _WARNING_DURATION_S:
            return ""
        url = self.address.redacted_url
        return f"Several cameras send to {url}, and only one is followed. Give each a port of its own."

    def _receive(self) -> Iterator[ReceivedFrame]:
        """Yield the frames of one sender, until another is followed."""
        if not self._socket:
            self._socket = self._open_socket()
            self._failure = ""
        while not (sender := self._selector.sender):
            if self._stopped.is_set():
                return
            self._read_datagram()
        if not sender.is_rtp:
            self.packets_lost = math.nan
        elif math.isnan(self.packets_lost):
            self.packets_lost = 0
        is_transport_stream = sender.payload_format is PayloadFormat.MPEG_TS
        yield from self._demux(sender) if is_transport_stream else self._depacketize(sender)

    def _depacketize(self, sender: Sender) -> Iterator[ReceivedFrame]:
        codec = _CODECS.get(sender.payload_format)
        depacketizer = Depacketizer(codec) if codec else JpegDepacketizer()
        for ordered in self._packets_of(sender):
            units = (
                depacketizer.add(ordered.packet, after_gap=ordered.lost_before > 0) if ordered else depacketizer.flush()
            )
            for unit in units:
                yield ReceivedFrame(codec or JPEG, unit.data, unit.timestamp / rtp.CLOCK_RATE_HZ, unit.is_complete)

    def _demux(self, sender: Sender) -> Iterator[ReceivedFrame]:
        from uw_enhance_ros.media.network import demuxer  # It imports PyAV.

        doubtful_frames = 0

        def payloads() -> Iterator[bytes]:
            nonlocal doubtful_frames
            for ordered in filter(None, self._packets_of(sender)):
                if ordered.lost_before:
                    doubtful_frames = 2  # FFmpeg still holds a frame, and the loss is in that one or in the next.
                yield ordered.packet.payload

        for frame in demuxer.demux_transport_stream(payloads()):
            yield frame._replace(is_complete=frame.is_complete and not doubtful_frames)
            doubtful_frames = max(0, doubtful_frames - 1)

    def _packets_of(self, sender: Sender) -> Iterator[OrderedPacket | None]:
        """Yield a sender's packets in order for as long as it is followed, and None now and then while it pauses."""
        jitter_buffer = sender.jitter_buffer
        while self._selector.sender is sender and not self._stopped.is_set():
            now = time.monotonic()
            for ordered in jitter_buffer.pop_packets(now):
                self.packets_lost += ordered.lost_before
                yield ordered
            if now > jitter_buffer.last_arrival_time + _END_OF_FRAME_S:
                yield None
            self._read_datagram()

    def _read_datagram(self) -> None:
        assert self._socket
        try:
            datagram, socket_address = self._socket.recvfrom(_MAX_DATAGRAM_BYTES)
        except TimeoutError:
            return
        self.packets_received += 1
        self.bytes_received += len(datagram)
        self._selector.add(datagram, socket_address, time.monotonic())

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
