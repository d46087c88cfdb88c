"""A camera that sends H.264 as RTP to a UDP port."""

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
from uw_enhance_ros.media.network.receiver import Arrival, LinkError, Receiver
from uw_enhance_ros.messages.video import rtp

_WAIT = 0.02  # Seconds for which a datagram waits for one that it has overtaken
_GONE = 0.5  # Seconds of silence after which another sender may take over
_LEAP = 2.0  # Seconds by which a link may hold datagrams up
_IN_VIEW = 3.0  # Seconds for which a fault is told
_NUMBERS, _MOST_LATE, _MOST_HELD = 1 << 16, 512, 2048  # Datagrams
_BUFFER = 1 << 22  # Bytes, if net.core.rmem_max allows


class Sequence:
    """Puts one sender's datagrams in their order, and makes frames of them."""

    def __init__(self, first: rtp.Datagram) -> None:
        self.sender, self.heard_at, self.lost = first.sender, -math.inf, 0
        self._next, self._assembler = first.number, rtp.Assembler()
        self._held: dict[int, tuple[rtp.Datagram, float]] = {}
        self._ticks = first.ticks

    def starts_afresh(self, datagram: rtp.Datagram, now: float) -> bool:
        """Whether the camera has restarted under the same name. Across a cut, its clock would have run on."""
        silence, ticked = now - self.heard_at, (datagram.ticks - self._ticks + 2**31) % 2**32 - 2**31
        leapt = abs(ticked / rtp.CLOCK - silence) > _LEAP
        return datagram.number != self._next and (leapt or (silence > _GONE and self._has_passed(datagram)))

    def add(self, datagram: rtp.Datagram, now: float) -> None:
        if not self._has_passed(datagram):
            self._held[datagram.number], self.heard_at, self._ticks = (datagram, now), now, datagram.ticks

    def _has_passed(self, datagram: rtp.Datagram) -> bool:
        return 0 < (self._next - datagram.number) % _NUMBERS <= _MOST_LATE

    def units(self, now: float) -> Iterator[rtp.Unit]:
        while self._held:
            missing = 0 if self._next in self._held else min((n - self._next) % _NUMBERS for n in self._held)
            number = (self._next + missing) % _NUMBERS
            if missing and now < self._held[number][1] + _WAIT and len(self._held) < _MOST_HELD:
                return
            self.lost += missing if missing < _NUMBERS // 2 else 0
            self._next = (number + 1) % _NUMBERS
            yield from self._assembler.add(self._held.pop(number)[0], after_gap=bool(missing))


class RtpReceiver(Receiver):
    """Follows one sender, until that falls silent. Raises MediaError if the port cannot be had."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._sequence: Sequence | None = None
        self._others: deque[rtp.Datagram] = deque(maxlen=_MOST_HELD)  # A restarted camera's first key frame is in them.
        self._foreign_at = self._rival_at = -math.inf
        self._socket: socket.socket | None = None
        with contextlib.suppress(LinkError):  # The tether's interface may come up later.
            self._socket = self._bound(at_start=True)

    def close(self) -> None:
        super().close()
        if self._socket:
            self._socket.close()

    @property
    def why_silent(self) -> str:
        if self._failure:
            return self._failure
        if time.monotonic() < self._foreign_at + _IN_VIEW:
            return "Datagrams arrive that are not H.264 in RTP. Set the camera to that, or take its RTSP stream."
        return (
            f"Have the camera send to port {self.address.port} of this computer, and check the link and the firewall."
        )

    @property
    def warning(self) -> str:
        text = f"Several cameras send to {self.address.shown}, and only one is followed. Give each a port of its own."
        return text if time.monotonic() < self._rival_at + _IN_VIEW else ""

    def _arrivals(self) -> Iterator[Arrival]:
        udp = self._socket = self._socket or self._bound()
        self._failure = ""
        while not self._stopped.is_set():
            with contextlib.suppress(TimeoutError):
                self._sort(udp.recv(1 << 16), time.monotonic())
            if sequence := self._sequence:
                for unit in sequence.units(time.monotonic()):
                    yield Arrival("h264", unit.data, unit.ticks / rtp.CLOCK, unit.whole)
                self.lost, sequence.lost = self.lost + sequence.lost, 0

    def _sort(self, data: bytes, now: float) -> None:
        if not (datagram := rtp.parse(data)):
            self._foreign_at = self._foreign_at if rtp.is_control(data) else now
            return
        self.packets, self.bytes = self.packets + 1, self.bytes + len(data)
        if self._sequence and datagram.sender == self._sequence.sender:
            self._rival_at = now if self._others else self._rival_at
            self._others.clear()
            if self._sequence.starts_afresh(datagram, now):
                self._sequence = Sequence(datagram)
            self._sequence.add(datagram, now)
            return
        self._others.append(datagram)
        if not self._sequence or now > self._sequence.heard_at + _GONE:
            own = [other for other in self._others if other.sender == datagram.sender]
            self._sequence = Sequence(own[0])
            self._others.clear()
            for other in own:
                self._sequence.add(other, now)

    def _bound(self, *, at_start: bool = False) -> socket.socket:
        host, port, udp = self.address.host or "0.0.0.0", self.address.port, None
        try:
            numeric = socket.AI_NUMERICHOST * at_start  # A lookup could hold the start up.
            family, *_, place = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM, flags=numeric))
            udp = socket.socket(family, socket.SOCK_DGRAM)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
            udp.settimeout(2 * _WAIT)
            udp.bind(place)
            if family == socket.AF_INET and (group := ipaddress.ip_address(place[0])).is_multicast:
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + bytes(4))
        except OSError as error:
            if udp:
                udp.close()
            if error.errno in (errno.EADDRINUSE, errno.EACCES):
                raise (MediaError if at_start else LinkError)(
                    f"Cannot listen on {self.address.shown}: {error.strerror}. Close the program that has the port, "
                    "such as a ground station, or have the camera send to another port above 1023."
                ) from None
            raise LinkError(
                f"{host} is not an address of this computer ({error.strerror}). source names where to listen, not "
                f"the camera: bring that interface up, or give rtp://0.0.0.0:{port}."
            ) from None
        return udp
