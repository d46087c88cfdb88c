"""Serialized image messages, in ROS 2's CDR and ROS 1's format.

Reading gives a view of the pixels and writing copies them once, where building a message object
would copy them several times.
"""

import struct

from uw_enhance_ros.messages.fields import Bytes, CompressedImage, Header, Image, MessageError, Picture

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"


class _Reader:
    def __init__(self, serialized: Bytes, ros1: bool) -> None:
        view = memoryview(serialized)
        if not ros1 and (len(view) < 4 or view[0] != 0 or view[1] > 1):
            raise MessageError(f"The message is not plain CDR: it starts with {bytes(view[:4]).hex()!r}.")
        self._ros1 = ros1
        self._order = "<" if ros1 or view[1] else ">"
        self._view = view if ros1 else view[4:]
        self._at = 0

    def take(self, count: int) -> memoryview:
        start, self._at = self._at, self._at + count
        if self._at > len(self._view):
            raise MessageError(f"The message is cut short: {len(self._view)} bytes of at least {self._at}.")
        return self._view[start : self._at]

    def number(self, code: str = "I") -> int:
        if not self._ros1:
            self._at += -self._at % 4
        return int(struct.unpack(self._order + code, self.take(4))[0])

    def sequence(self) -> memoryview:
        return self.take(self.number())

    def string(self) -> bytes:
        text = bytes(self.sequence())
        return text if self._ros1 else text.removesuffix(b"\0")

    def header(self) -> Header:
        seq = self.number() if self._ros1 else 0
        return Header(self.number("i"), self.number(), self.string(), seq)


class _Writer:
    def __init__(self, header: Header, ros1: bool) -> None:
        self._ros1 = ros1
        self.out = bytearray(struct.pack("<I", header.seq) if ros1 else _LITTLE_ENDIAN_CDR)
        self.out += struct.pack("<iI", header.sec, header.nanosec)
        self.string(header.frame_id)

    def number(self, value: int) -> None:
        self.out += bytes(0 if self._ros1 else -len(self.out) % 4) + struct.pack("<I", value)

    def string(self, text: bytes) -> None:
        text += b"" if self._ros1 else b"\0"
        self.number(len(text))
        self.out += text


def read(serialized: Bytes, *, compressed: bool, ros1: bool = False) -> Picture:
    """The fields of a serialized Image or CompressedImage."""
    reader = _Reader(serialized, ros1)
    header = reader.header()
    if compressed:
        return CompressedImage(header, reader.string().decode(errors="replace"), reader.sequence())
    height, width, encoding = (reader.number(), reader.number(), reader.string().decode(errors="replace"))
    return Image(header, height, width, encoding, reader.take(1)[0], reader.number(), reader.sequence())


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
