"""Sends encoded H.264 frames as RTP over UDP to a viewer, such as a pilot's ground station."""

import socket
import threading
from typing import Any, NamedTuple

from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.messages.video.rtp_nal import Packetizer

_LOOKUP_INTERVAL_S = 1.0
_SEND_TIMEOUT_S = 0.1  # How long a datagram may wait for room on a congested link


class _Destination(NamedTuple):
    udp: socket.socket
    socket_address: Any


class RtpSender:
    """A host name is looked up in a thread of its own until that succeeds, and never again after that."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.packets_sent = 0
        self.bytes_sent = 0
        self._packetizer = Packetizer()
        self._closed = threading.Event()
        self._destination: _Destination | None = None
        if not self._resolve(socket.AI_NUMERICHOST):
            threading.Thread(target=self._resolve_until_found, name="lookup", daemon=True).start()

    def send(self, access_unit: bytes, seconds: float) -> str:
        """Send a frame in Annex B form, with its time. Return "", or the reason why not all of it could be sent."""
        if not self._destination:
            return f"The name {self.address.host} is not known. Bring that computer up, or give its IP address."
        udp, socket_address = self._destination
        try:
            for datagram in self._packetizer.packetize(access_unit, seconds):
                udp.sendto(datagram, socket_address)
                self.packets_sent += 1
                self.bytes_sent += len(datagram)
        except TimeoutError:
            return f"The link to {self.address.host} is full or cut. Check the tether, or lower bitrate."
        except OSError as error:
            return f"{self.address.host} cannot be reached: {error.strerror}. Check the tether, and stream_to."
        return ""

    def close(self) -> None:
        self._closed.set()
        if self._destination:
            self._destination.udp.close()

    def _resolve_until_found(self) -> None:
        while not self._resolve():
            if self._closed.wait(_LOOKUP_INTERVAL_S):
                return

    def _resolve(self, flags: int = 0) -> bool:
        """Look the host up and open a socket for it. Return whether that worked."""
        try:
            candidates = socket.getaddrinfo(self.address.host, self.address.port, type=socket.SOCK_DGRAM, flags=flags)
            family, *_, socket_address = min(candidates)  # IPv4 sorts first, and ground stations listen only on that.
            udp = socket.socket(family, socket.SOCK_DGRAM)
        except OSError:
            return False
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.settimeout(_SEND_TIMEOUT_S)
        self._destination = _Destination(udp, socket_address)
        if self._closed.is_set():  # `close` ran during the lookup.
            udp.close()
        return True
