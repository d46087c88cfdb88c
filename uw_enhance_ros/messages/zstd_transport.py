"""Unpacks and packs the messages of image_transport's `zstd` plugin, which are CompressedImages that hold a raw Image.

The data starts with the Image's height, width, byte order, step and encoding. Its pixels follow, compressed. Despite
the plugin's name, Jazzy's compresses them with zlib, in the gzip format. Both are read.
"""

import importlib
import struct
import sys
import zlib
from typing import Any

from uw_enhance_ros.messages.fields import Bytes, CompressedImage, Image, MalformedError, MessageError, check_size

FORMAT = "zstd"
_FIELDS = struct.Struct("<IIBII")  # Height, width, is_bigendian, step, and the length of the encoding
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAX_BYTES_PER_PIXEL = 16  # With a row's padding. It bounds what a few bytes of data may expand to.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_GZIP = 16 + zlib.MAX_WBITS
_LEVEL = 3


def is_packed(message: object) -> bool:
    return isinstance(message, CompressedImage) and message.format.strip().lower() == FORMAT


def fields_of(message: CompressedImage) -> Image:
    """Return the Image with its data still compressed. Raises MessageError."""
    if len(message.data) < _FIELDS.size:
        raise MalformedError(f"The zstd image of {len(message.data)} bytes ends within its header.")
    height, width, is_bigendian, step, length = _FIELDS.unpack_from(message.data)
    encoding = bytes(message.data[_FIELDS.size : _FIELDS.size + length]).decode(errors="replace")
    return Image(message.header, height, width, encoding, is_bigendian, step, message.data[_FIELDS.size + length :])


def unpack(message: CompressedImage) -> Image:
    """Raises MessageError."""
    image = fields_of(message)
    check_size(image.width, image.height)
    limit = image.height * (image.width + _MAX_BYTES_PER_PIXEL) * _MAX_BYTES_PER_PIXEL
    library = _zstd() if _is_zstd(image.data) else None
    decompressor = library.ZstdDecompressor() if library else zlib.decompressobj(_ZLIB_OR_GZIP)
    damage_error: type[Exception] = library.ZstdError if library else zlib.error
    try:
        return image._replace(data=decompressor.decompress(image.data, limit))
    except damage_error:
        raise MalformedError(f"The {image.width} x {image.height} zstd image is damaged.") from None


def pack(image: Image, like: CompressedImage) -> CompressedImage:
    """Compress an Image as the message `like` was compressed."""
    if _is_zstd(fields_of(like).data):
        data = _zstd().compress(image.data, _LEVEL)
    else:
        compressor = zlib.compressobj(_LEVEL, wbits=_GZIP)
        data = compressor.compress(image.data) + compressor.flush()
    encoding = image.encoding.encode()
    start = _FIELDS.pack(image.height, image.width, image.is_bigendian, image.step, len(encoding))
    return CompressedImage(image.header, FORMAT, start + encoding + data)


def _is_zstd(data: Bytes) -> bool:
    return bytes(data[: len(_ZSTD_MAGIC)]) == _ZSTD_MAGIC


def _zstd() -> Any:
    try:
        return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    except ImportError:
        raise MessageError("These images need a zstd library. Install backports.zstd with pip.") from None
