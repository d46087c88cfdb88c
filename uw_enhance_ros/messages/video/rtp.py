"""H.264 in RTP datagrams, after RFC 3550 and packetization mode 1 of RFC 6184.

FFmpeg does this too, but it wants an SDP file and a second port, holds each frame until the next begins, and does
not tell what was lost.
"""

import secrets
import struct
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.video.bitstream import START

CLOCK = 90_000  # Ticks a second
PAYLOAD_TYPE = 96
LARGEST = 1200  # Bytes of a datagram. That passes through a VPN unsplit.
_HEADER = struct.Struct("!BBHII")
_AGGREGATE, _FRAGMENT, _FIRST, _LAST = 24, 28, 0x80, 0x40
_WHOLE = {1, *range(5, 16), 20}
_MOST_BYTES = 1 << 23  # Of one frame


class Datagram(NamedTuple):
    sender: int
    number: int
    ticks: int
    ends_frame: bool
    payload: bytes


class Unit(NamedTuple):
    """A frame in Annex B form. It is `whole` if no datagram has gone missing since the unit before."""

    ticks: int
    data: bytes
    whole: bool


def is_control(data: bytes) -> bool:
    """Whether it is RTCP, which some senders put on the same port."""
    return len(data) >= 8 and data[0] >> 6 == 2 and 200 <= data[1] <= 207


def parse(data: bytes) -> Datagram | None:
    """None for all but RTP that can be H.264."""
    if len(data) <= _HEADER.size:
        return None
    flags, kind, number, ticks, sender = _HEADER.unpack_from(data)
    start = _HEADER.size + 4 * (flags & 15)
    if flags & 0x10:  # An extension
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4], "big")
    payload = data[start : max(0, len(data) - data[-1])] if flags & 0x20 else data[start:]
    if flags >> 6 != 2 or kind & 0x7F < PAYLOAD_TYPE:
        return None
    if payload and payload[0] & 0x9F not in (*_WHOLE, _AGGREGATE, _FRAGMENT):
        return None
    return Datagram(sender, number, ticks, bool(kind & 0x80), payload)


class Assembler:
    """Takes one sender's datagrams in their order. Of a slice with a hole, the part before the hole is kept."""

    def __init__(self) -> None:
        self._data, self._ticks = bytearray(), 0
        self._whole, self._in_fragment = True, False

    def add(self, datagram: Datagram, *, after_gap: bool) -> list[Unit]:
        self._whole &= not after_gap
        self._in_fragment &= not after_gap
        units = []
        if datagram.ticks != self._ticks or len(self._data) > _MOST_BYTES:
            units, self._ticks = self._finish(), datagram.ticks
            self._whole &= not after_gap  # The gap can have reached into either frame.
        if datagram.payload:
            self._append(datagram.payload)
        return units + self._finish() if datagram.ends_frame else units

    def _append(self, payload: bytes) -> None:
        kind = payload[0] & 31
        if kind == _AGGREGATE:
            at = 3
            while at < len(payload):
                size = int.from_bytes(payload[at - 2 : at], "big")
                self._data += START + payload[at : at + size]
                at += size + 2
        elif kind != _FRAGMENT:
            self._data += START + payload
        elif len(payload) > 1:
            if payload[1] & _FIRST:
                self._data += START + bytes([payload[0] & 0xE0 | payload[1] & 31])
                self._in_fragment = True
            if self._in_fragment:
                self._data += payload[2:]
            self._in_fragment &= not payload[1] & _LAST

    def _finish(self) -> list[Unit]:
        if not self._data:
            return []
        unit = Unit(self._ticks, bytes(self._data), self._whole)
        self._data, self._whole, self._in_fragment = bytearray(), True, False
        return [unit]


class Packer:
    """One stream's frames as datagrams."""

    def __init__(self) -> None:
        self._sender, self._number, self._origin = secrets.randbits(32), secrets.randbits(15), secrets.randbits(31)

    def pack(self, frame: bytes, seconds: float) -> list[bytes]:
        """`frame` is in Annex B form."""
        units = filter(None, (unit.rstrip(b"\0") for unit in frame.split(START[1:])))
        payloads = [payload for unit in units for payload in _payloads(unit)]
        ticks, datagrams = (self._origin + round(seconds * CLOCK)) % 2**32, []
        for count, payload in enumerate(payloads, 1):
            self._number = (self._number + 1) % 2**16
            kind = PAYLOAD_TYPE | 0x80 * (count == len(payloads))
            datagrams.append(_HEADER.pack(0x80, kind, self._number, ticks, self._sender) + payload)
        return datagrams


def _payloads(unit: bytes) -> Iterator[bytes]:
    if len(unit) <= LARGEST - _HEADER.size:
        yield unit
        return
    room = LARGEST - _HEADER.size - 2
    for at in range(1, len(unit), room):
        place = _FIRST * (at == 1) | _LAST * (at + room >= len(unit))
        yield bytes([unit[0] & 0xE0 | _FRAGMENT, place | unit[0] & 31]) + unit[at : at + room]
