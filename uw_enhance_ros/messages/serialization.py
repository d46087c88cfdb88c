"""Serializes and deserializes image and video messages, in the formats of ROS 2 (CDR) and of ROS 1.

Nodes and bags exchange serialized messages with this package. Reading one gives a view of its pixels, and writing one
copies them once, where a message object of rclpy would copy them several times.

In both formats the fields follow each other in the order of the .msg file, and a string or an array is preceded by its
length as a uint32. ROS 1 is little-endian and has no padding. CDR (OMG DDS-XTypes 1.3, section 7.4, version 1) starts
with an encapsulation header that gives the byte order, aligns each number to its own size, and ends strings with a NUL.
"""

import struct

from uw_enhance_ros.messages import zstd_transport
from uw_enhance_ros.messages.encodings import LAYOUTS
from uw_enhance_ros.messages.fields import (
    Bytes,
    CompressedImage,
    Header,
    Image,
    ImageMessage,
    MalformedError,
    MessageError,
    Transport,
    VideoPacket,
)
from uw_enhance_ros.messages.video import bitstream

# The encapsulation header is two bytes that name the representation, and two bytes of options.
_CDR_BE = b"\0\0"
_CDR_LE = b"\0\1"
_ENCAPSULATION_BYTES = 4
# The format characters of `struct`
_INT32 = "i"
_UINT32 = "I"
_INT64 = "q"
_UINT64 = "Q"


class _Reader:
    """Reads one field after another. Raises MalformedError if the message ends early."""

    def __init__(self, serialized: Bytes, ros1: bool) -> None:
        view = memoryview(serialized)
        if not ros1 and (len(view) < _ENCAPSULATION_BYTES or view[:2] not in (_CDR_LE, _CDR_BE)):
            start = bytes(view[:_ENCAPSULATION_BYTES]).hex()
            raise MalformedError(f"The message is not plain CDR: it starts with {start!r}.")
        self._ros1 = ros1
        self._byte_order = _byte_order(view, ros1)
        self._body = view if ros1 else view[_ENCAPSULATION_BYTES:]
        self._offset = 0

    def octets(self, count: int) -> memoryview:
        start = self._offset
        self._offset += count
        if self._offset > len(self._body):
            raise MalformedError(f"The message is cut short: {len(self._body)} bytes of at least {self._offset}.")
        return self._body[start : self._offset]

    def number(self, code: str = _UINT32) -> int:
        size = struct.calcsize(code)
        if not self._ros1:
            self._offset += -self._offset % size
        return int(struct.unpack(self._byte_order + code, self.octets(size))[0])

    def byte_array(self) -> memoryview:
        return self.octets(self.number())

    def string(self) -> bytes:
        string = bytes(self.byte_array())
        return string if self._ros1 else string.removesuffix(b"\0")

    def text(self) -> str:
        return self.string().decode(errors="replace")

    def header(self, *, has_seq: bool = True) -> Header:
        seq = self.number() if self._ros1 and has_seq else 0
        return Header(sec=self.number(_INT32), nanosec=self.number(), frame_id=self.string(), seq=seq)


class _Writer:
    """Appends one field after another to `buffer`, in little-endian order, beginning with the header."""

    def __init__(self, header: Header, ros1: bool, *, has_seq: bool = True) -> None:
        self._ros1 = ros1
        self.buffer = bytearray() if ros1 else bytearray(_CDR_LE.ljust(_ENCAPSULATION_BYTES, b"\0"))
        if ros1 and has_seq:
            self.number(header.seq)
        self.number(header.sec, _INT32)
        self.number(header.nanosec)
        self.string(header.frame_id)

    def number(self, value: int, code: str = _UINT32) -> None:
        if not self._ros1:
            offset = len(self.buffer) - _ENCAPSULATION_BYTES
            self.buffer += bytes(-offset % struct.calcsize(code))
        self.buffer += struct.pack("<" + code, value)

    def byte_array(self, data: Bytes) -> None:
        self.number(len(data))
        self.buffer += data

    def string(self, string: bytes) -> None:
        self.byte_array(string if self._ros1 else string + b"\0")


def _byte_order(serialized: Bytes, ros1: bool) -> str:
    return ">" if not ros1 and serialized[:2] == _CDR_BE else "<"


def deserialize_image(serialized: Bytes, *, compressed: bool, ros1: bool = False) -> ImageMessage:
    """Deserialize a sensor_msgs/Image or CompressedImage. Its `data` is a view of `serialized`."""
    reader = _Reader(serialized, ros1)
    header = reader.header()
    if compressed:
        return CompressedImage(header, format=reader.text(), data=reader.byte_array())
    return Image(
        header,
        height=reader.number(),
        width=reader.number(),
        encoding=reader.text(),
        is_bigendian=reader.octets(1)[0],
        step=reader.number(),
        data=reader.byte_array(),
    )


def deserialize(serialized: Bytes, transport: str, *, ros1: bool = False) -> ImageMessage | VideoPacket:
    """Deserialize the message of any `Transport`. One that holds video becomes a `VideoPacket`."""
    if transport == Transport.FOXGLOVE:
        return _deserialize_compressed_video(_Reader(serialized, ros1))
    if transport == Transport.FFMPEG:
        if ros1:
            raise MessageError("ROS 1's FFMPEGPacket cannot be read. Record the camera's raw or compressed topic.")
        return _deserialize_ffmpeg_packet(_Reader(serialized, ros1))
    if transport == Transport.H264:
        reader = _Reader(serialized, ros1)
        return VideoPacket(reader.header(), "h264", pts=reader.number(_INT64), data=reader.byte_array())
    message = deserialize_image(serialized, compressed=transport != Transport.RAW, ros1=ros1)
    if isinstance(message, Image):
        if _holds_video(message):
            return VideoPacket(message.header, message.encoding, message.data, message.width, message.height)
    elif not zstd_transport.is_packed(message) and bitstream.is_video(message.format, message.data):
        return VideoPacket(message.header, message.format, message.data)
    return message


def _holds_video(image: Image) -> bool:
    """Detect a driver that sends its camera's packets undecoded. It may leave the label of a raw image on them."""
    if image.encoding.strip().lower() in LAYOUTS:
        return len(image.data) < image.width * image.height and bitstream.starts_with_nal_unit(image.data)
    return bitstream.names_codec(image.encoding) and bitstream.is_video(image.encoding, image.data)


def _deserialize_compressed_video(reader: _Reader) -> VideoPacket:
    header = reader.header(has_seq=False)  # The message has a timestamp and a frame_id in place of a Header.
    return VideoPacket(header, data=reader.byte_array(), format=reader.text())


def _deserialize_ffmpeg_packet(reader: _Reader) -> VideoPacket:
    header = reader.header()
    width = reader.number()
    height = reader.number()
    encoding = reader.text()
    pts = reader.number(_UINT64)
    flags, _is_bigendian = reader.octets(2)
    return VideoPacket(header, encoding, reader.byte_array(), width, height, pts, flags)


def deserialize_header(serialized: Bytes, *, ros1: bool = False) -> Header:
    """Deserialize only the header, of any message type that starts with one."""
    return _Reader(serialized, ros1).header()


def with_stamp(serialized: Bytes, header: Header, *, ros1: bool = False) -> bytes:
    """Copy a message of any type that starts with a header, and give it the stamp of `header`."""
    stamp = struct.pack(_byte_order(serialized, ros1) + _INT32 + _UINT32, header.sec, header.nanosec)
    start = _ENCAPSULATION_BYTES  # In ROS 1, `seq` takes the same four bytes.
    return b"".join((serialized[:start], stamp, serialized[start + len(stamp) :]))


def serialize_image(message: ImageMessage, *, ros1: bool = False) -> bytes:
    """Serialize a sensor_msgs/Image or CompressedImage."""
    writer = _Writer(message.header, ros1)
    if isinstance(message, CompressedImage):
        writer.string(message.format.encode())
    else:
        writer.number(message.height)
        writer.number(message.width)
        writer.string(message.encoding.encode())
        writer.buffer.append(message.is_bigendian)
        writer.number(message.step)
    writer.number(len(message.data))
    return b"".join((writer.buffer, message.data))  # The pixels bypass the buffer, so they are copied only once.


def serialize_packet(packet: VideoPacket, transport: str, *, ros1: bool = False) -> bytes:
    """Serialize a video packet as the message of any `Transport`."""
    if transport == Transport.RAW:
        image = Image(
            packet.header, packet.height, packet.width, packet.format, is_bigendian=0, step=0, data=packet.data
        )
        return serialize_image(image, ros1=ros1)
    if transport == Transport.COMPRESSED:
        return serialize_image(CompressedImage(packet.header, packet.format, packet.data), ros1=ros1)
    writer = _Writer(packet.header, ros1, has_seq=transport == Transport.H264)
    if transport == Transport.H264:
        writer.number(packet.pts, _INT64)
        writer.byte_array(packet.data)
    elif transport == Transport.FOXGLOVE:
        writer.byte_array(packet.data)
        writer.string(packet.format.encode())
    else:
        writer.number(packet.width)
        writer.number(packet.height)
        writer.string(packet.format.encode())
        writer.number(packet.pts, _UINT64)
        is_bigendian = 0
        writer.buffer += bytes([packet.flags, is_bigendian])
        writer.byte_array(packet.data)
    return bytes(writer.buffer)
