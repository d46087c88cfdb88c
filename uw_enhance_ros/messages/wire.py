"""Serialized image and video messages, in ROS 2's CDR and ROS 1's format.

Reading gives a view of the pixels and writing copies them once, where building a message object
would copy them several times.
"""

import struct

from uw_enhance_ros.messages.fields import (
    Bytes,
    CompressedImage,
    Header,
    Image,
    MalformedError,
    MessageError,
    Packet,
    Picture,
)
from uw_enhance_ros.messages.video import bitstream

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"


class _Reader:
    def __init__(self, serialized: Bytes, ros1: bool) -> None:
        view = memoryview(serialized)
        if not ros1 and (len(view) < 4 or view[0] != 0 or view[1] > 1):
            raise MalformedError(f"The message is not plain CDR: it starts with {bytes(view[:4]).hex()!r}.")
        self._ros1 = ros1
        self._order = "<" if ros1 or view[1] else ">"
        self._view = view if ros1 else view[4:]
        self._at = 0

    def take(self, count: int) -> memoryview:
        start, self._at = self._at, self._at + count
        if self._at > len(self._view):
            raise MalformedError(f"The message is cut short: {len(self._view)} bytes of at least {self._at}.")
        return self._view[start : self._at]

    def number(self, code: str = "I") -> int:
        size = struct.calcsize(code)
        if not self._ros1:
            self._at += -self._at % size
        return int(struct.unpack(self._order + code, self.take(size))[0])

    def sequence(self) -> memoryview:
        return self.take(self.number())

    def string(self) -> bytes:
        text = bytes(self.sequence())
        return text if self._ros1 else text.removesuffix(b"\0")

    def text(self) -> str:
        return self.string().decode(errors="replace")

    def header(self, *, numbered: bool = True) -> Header:
        seq = self.number() if self._ros1 and numbered else 0
        return Header(self.number("i"), self.number(), self.string(), seq)


class _Writer:
    def __init__(self, header: Header, ros1: bool, *, numbered: bool = True) -> None:
        self._ros1 = ros1
        self.out = bytearray(struct.pack("<I", header.seq) * numbered if ros1 else _LITTLE_ENDIAN_CDR)
        self.out += struct.pack("<iI", header.sec, header.nanosec)
        self.string(header.frame_id)

    def number(self, value: int, code: str = "I") -> None:
        padding = 0 if self._ros1 else (len(_LITTLE_ENDIAN_CDR) - len(self.out)) % struct.calcsize(code)
        self.out += bytes(padding) + struct.pack("<" + code, value)

    def sequence(self, data: Bytes) -> None:
        self.number(len(data))
        self.out += data

    def string(self, text: bytes) -> None:
        self.sequence(text if self._ros1 else text + b"\0")


def read(serialized: Bytes, *, compressed: bool, ros1: bool = False) -> Picture:
    """The fields of a serialized Image or CompressedImage."""
    reader = _Reader(serialized, ros1)
    header = reader.header()
    if compressed:
        return CompressedImage(header, reader.text(), reader.sequence())
    height, width, encoding = (reader.number(), reader.number(), reader.text())
    return Image(header, height, width, encoding, reader.take(1)[0], reader.number(), reader.sequence())


def read_any(serialized: Bytes, transport: str, *, ros1: bool = False) -> Picture | Packet:
    """`transport` is raw, or one of those of `read_packet`."""
    if transport not in ("raw", "compressed"):
        return read_packet(serialized, transport, ros1=ros1)
    fields = read(serialized, compressed=transport == "compressed", ros1=ros1)
    return Packet(*fields) if isinstance(fields, CompressedImage) and bitstream.is_video(fields) else fields


def header_of(serialized: Bytes, *, ros1: bool = False) -> Header:
    """Of any message that starts with one."""
    return _Reader(serialized, ros1).header()


def restamped(serialized: Bytes, header: Header, *, ros1: bool = False) -> bytes:
    """A message that starts with a header, with the stamp of `header`."""
    order = "<" if ros1 or serialized[1] else ">"
    return b"".join((serialized[:4], struct.pack(order + "iI", header.sec, header.nanosec), serialized[12:]))


def write(message: Picture, *, ros1: bool = False) -> bytes:
    writer = _Writer(message.header, ros1)
    if isinstance(message, CompressedImage):
        writer.string(message.format.encode())
    else:
        writer.number(message.height)
        writer.number(message.width)
        writer.string(message.encoding.encode())
        writer.out.append(message.is_bigendian)
        writer.number(message.step)
    writer.number(len(message.data))
    return b"".join((writer.out, message.data))


def read_packet(serialized: Bytes, transport: str, *, ros1: bool = False) -> Packet:
    """Of a CompressedImage (compressed), an FFMPEGPacket (ffmpeg) or a CompressedVideo (foxglove)."""
    reader = _Reader(serialized, ros1)
    header = reader.header(numbered=transport != "foxglove")
    if transport == "compressed":
        return Packet(header, reader.text(), reader.sequence())
    if transport == "foxglove":
        data = reader.sequence()
        return Packet(header, reader.text(), data)
    if ros1:
        raise MessageError("ROS 1's FFMPEGPacket cannot be read. Record the camera's raw or compressed topic.")
    width, height, label, pts = reader.number(), reader.number(), reader.text(), reader.number("Q")
    flags, _is_bigendian = reader.take(2)
    return Packet(header, label, reader.sequence(), width, height, pts, flags)


def write_packet(packet: Packet, transport: str, *, ros1: bool = False) -> bytes:
    if transport == "compressed":
        return write(CompressedImage(*packet[:3]), ros1=ros1)
    writer = _Writer(packet.header, ros1, numbered=False)
    if transport == "foxglove":
        writer.sequence(packet.data)
        writer.string(packet.format.encode())
    else:
        writer.number(packet.width)
        writer.number(packet.height)
        writer.string(packet.format.encode())
        writer.number(packet.pts, "Q")
        writer.out += bytes([packet.flags, False])
        writer.sequence(packet.data)
    return bytes(writer.out)
