"""Sends H.264 as RTP to a viewer."""

import socket
import threading
from typing import Any

from uw_enhance_ros.media.network.address import Address
from uw_enhance_ros.messages.video import rtp

_LOOKUP_INTERVAL = 1.0  # Seconds
_MOST_BLOCKED = 0.1  # Seconds that a datagram may wait for a full link


class RtpSender:
    """A name is looked up until it is found, in a thread of its own, and never after that."""

    def __init__(self, address: Address) -> None:
        self.address, self.packets, self.bytes = address, 0, 0
        self._packer, self._closed = rtp.Packer(), threading.Event()
        self._link: tuple[socket.socket, Any] | None = None
        if not self._look_up(socket.AI_NUMERICHOST):
            threading.Thread(target=self._keep_looking, name="lookup", daemon=True).start()

    def send(self, frame: bytes, seconds: float) -> str:
        """Returns why it could not be sent whole, or nothing."""
        if not self._link:
            return f"The name {self.address.host} is not known. Bring that computer up, or give its IP address."
        udp, place = self._link
        try:
            for datagram in self._packer.pack(frame, seconds):
                udp.sendto(datagram, place)
                self.packets, self.bytes = self.packets + 1, self.bytes + len(datagram)
        except TimeoutError:
            return f"The link to {self.address.host} is full or cut. Check the tether, or lower bitrate."
        except OSError as error:
            return f"{self.address.host} cannot be reached: {error.strerror}. Check the tether, and stream_to."
        return ""

    def close(self) -> None:
        self._closed.set()
        if self._link:
            self._link[0].close()

    def _keep_looking(self) -> None:
        while not self._look_up() and not self._closed.wait(_LOOKUP_INTERVAL):
            pass

    def _look_up(self, flags: int = 0) -> bool:
        try:  # IPv4 first, since ground stations listen only on that.
            family, *_, place = min(
                socket.getaddrinfo(self.address.host, self.address.port, type=socket.SOCK_DGRAM, flags=flags)
            )
            udp = socket.socket(family, socket.SOCK_DGRAM)
        except OSError:
            return False
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.settimeout(_MOST_BLOCKED)
        self._link = udp, place
        if self._closed.is_set():
            udp.close()
        return True
