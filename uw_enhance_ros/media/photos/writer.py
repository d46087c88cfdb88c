"""Makes the file of a photo, from its pixels and its metadata.

Pillow writes all formats at 8 bits. It cannot write colour at 16 bits, so for PNG and TIFF it then writes only the
metadata, and the pixels are added to that.
"""

import io
import struct
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import cv2
import numpy as np
from PIL import Image, PngImagePlugin
from PIL import TiffImagePlugin as Tiff

from uw_enhance_ros.imaging.arrays import Array, bgr
from uw_enhance_ros.imaging.depth import with_depth
from uw_enhance_ros.media.photos.files import HEIF_SUFFIXES, enable_heif
from uw_enhance_ros.media.photos.orientation import swap_red_and_blue

EXIF_IFD_TAG = 0x8769
_EXIF_VERSION_TAG = 0x9000
_DATE_TIME_ORIGINAL_TAG = 0x9003
_OFFSET_TIME_ORIGINAL_TAG = 0x9011
_SUB_SEC_TIME_ORIGINAL_TAG = 0x9291

# File formats go by Pillow's names. A suffix that is not listed is the name itself.
_FORMAT_BY_SUFFIX = {".jpg": "JPEG", ".jfif": "JPEG", ".tif": "TIFF", ".pgm": "PPM"}
_FORMAT_BY_SUFFIX |= dict.fromkeys(HEIF_SUFFIXES, "HEIF")
FORMATS_WITH_16_BITS = ("PNG", "TIFF")
FORMATS_WITH_ALPHA = ("PNG", "TIFF", "WEBP", "HEIF")
FORMATS_WITH_EXIF = ("JPEG", *FORMATS_WITH_ALPHA)
_PNG_COMPRESS_LEVEL = 3
_PNG_HEADER_BYTES = 33  # The signature and the IHDR chunk
_JPEG_SUBSAMPLING_444 = 0

_JPEG_APP0 = 0xE0  # JFIF
_JPEG_APP1 = 0xE1  # EXIF or XMP
_COPIED_JPEG_MARKERS = {"APP1": _JPEG_APP1, "APP13": 0xED}  # XMP and IPTC

# Values of TIFF's tags
_BLACK_IS_ZERO, _RGB = 1, 2
_UNCOMPRESSED = 1
_UNASSOCIATED_ALPHA = 2


@dataclass
class Metadata:
    """What a photo holds besides its pixels."""

    raw_exif: bytes = b""  # The EXIF block as it was stored. A TIFF has none.
    exif: Image.Exif = field(default_factory=Image.Exif)  # The tags that can be copied to or from a TIFF
    info: dict[Any, Any] = field(default_factory=dict)  # Pillow's other metadata
    jpeg_segments: list[tuple[str, bytes]] = field(default_factory=list)
    png_text: dict[str, str] = field(default_factory=dict)

    @classmethod
    def captured_at(cls, utc: datetime) -> "Metadata":
        metadata = cls()
        metadata.exif[EXIF_IFD_TAG] = {
            _EXIF_VERSION_TAG: b"0232",
            _DATE_TIME_ORIGINAL_TAG: f"{utc:%Y:%m:%d %H:%M:%S}",
            _SUB_SEC_TIME_ORIGINAL_TAG: f"{utc:%f}",
            _OFFSET_TIME_ORIGINAL_TAG: "+00:00",
        }
        return metadata


def format_of(suffix: str) -> str:
    return _FORMAT_BY_SUFFIX.get(suffix.lower(), suffix[1:].upper())


def encode(frame: Array, file_format: str, quality: int, metadata: Metadata, alpha: Array | None = None) -> bytes:
    """Make a file of a BGR or mono frame, which may be uint16 for `FORMATS_WITH_16_BITS`.

    Pillow raises errors of every kind for damaged metadata.
    """
    if file_format == "HEIF":
        enable_heif()
    is_deep = frame.dtype == np.uint16
    if is_deep and alpha is not None and file_format == "PNG":  # OpenCV cannot write grey with alpha.
        frame = bgr(np.ascontiguousarray(frame))
    pixels = np.atleast_3d(frame)[..., ::-1]
    if alpha is not None:
        pixels = np.dstack([pixels, with_depth(np.ascontiguousarray(alpha), deep=is_deep)])
    options = _save_options(file_format, quality, metadata)
    if is_deep:
        return {"PNG": _deep_png, "TIFF": _deep_tiff}[file_format](pixels, options)
    data = _save(pixels[..., 0] if pixels.shape[2] == 1 else pixels, file_format, options)
    return _insert_xmp_and_iptc(data, metadata) if file_format == "JPEG" else data


def _save(pixels: Array, file_format: str, options: dict[str, Any]) -> bytes:
    with io.BytesIO() as file:
        Image.fromarray(np.ascontiguousarray(pixels)).save(file, file_format, **options)
        return file.getvalue()


def _deep_png(pixels: Array, options: dict[str, Any]) -> bytes:
    """OpenCV writes the pixels. The chunks of metadata are taken from a PNG of one pixel, where they precede IDAT."""
    in_opencv_order = pixels if pixels.shape[2] == 1 else swap_red_and_blue(pixels)
    data = cv2.imencode(".png", in_opencv_order, [cv2.IMWRITE_PNG_COMPRESSION, _PNG_COMPRESS_LEVEL])[1].tobytes()
    carrier = _save(np.zeros((1, 1), np.uint8), "PNG", options)
    chunks = carrier[_PNG_HEADER_BYTES : carrier.rindex(b"IDAT") - 4]  # A chunk's type follows four bytes of length.
    return data[:_PNG_HEADER_BYTES] + chunks + data[_PNG_HEADER_BYTES:]


def _deep_tiff(pixels: Array, options: dict[str, Any]) -> bytes:
    """An EXIF block is a TIFF file without pixels. With the tags that describe them, they follow it as one strip."""
    height, width, channels = pixels.shape
    tags = Image.Exif()
    tags.load(options["exif"])
    tags.update({
        Tiff.IMAGEWIDTH: width,
        Tiff.IMAGELENGTH: height,
        Tiff.BITSPERSAMPLE: (16,) * channels,
        Tiff.SAMPLESPERPIXEL: channels,
        Tiff.COMPRESSION: _UNCOMPRESSED,
        Tiff.PHOTOMETRIC_INTERPRETATION: _BLACK_IS_ZERO if channels < 3 else _RGB,
        Tiff.ROWSPERSTRIP: height,
        Tiff.STRIPOFFSETS: 0,  # Pillow adds the size of all that it writes.
        Tiff.STRIPBYTECOUNTS: pixels.nbytes,
    })  # fmt: skip
    if channels in (2, 4):
        tags[Tiff.EXTRASAMPLES] = _UNASSOCIATED_ALPHA
    if "icc_profile" in options:
        tags[Tiff.ICCPROFILE] = options["icc_profile"]
    header = tags.tobytes().removeprefix(b"Exif\0\0")
    return header + pixels.astype("<u2" if header.startswith(b"II") else ">u2").tobytes()


def _insert_xmp_and_iptc(jpeg: bytes, metadata: Metadata) -> bytes:
    """Copy those segments unchanged into a new JPEG, after its segments of JFIF and EXIF."""
    # After the two bytes of SOI, a segment is 0xFF, a marker, and a length that counts its own two bytes.
    offset = 2
    while jpeg[offset + 1] in (_JPEG_APP0, _JPEG_APP1):
        offset += 2 + int.from_bytes(jpeg[offset + 2 : offset + 4], "big")
    segments = [
        struct.pack(">BBH", 0xFF, _COPIED_JPEG_MARKERS[name], len(body) + 2) + body
        for name, body in metadata.jpeg_segments
        if name in _COPIED_JPEG_MARKERS and not body.startswith(b"Exif")
    ]
    return b"".join([jpeg[:offset], *segments, jpeg[offset:]])


def _save_options(file_format: str, quality: int, metadata: Metadata) -> dict[str, Any]:
    options = {key: metadata.info[key] for key in ("icc_profile", "dpi") if metadata.info.get(key)}
    if file_format == "TIFF":
        return options | {"exif": metadata.exif.tobytes()}
    exif = metadata.raw_exif or (metadata.exif.tobytes() if metadata.exif else b"")
    if exif:
        options["exif"] = exif if exif.startswith(b"Exif") else b"Exif\0\0" + exif
    if file_format == "JPEG":
        options |= {"quality": quality, "subsampling": _JPEG_SUBSAMPLING_444}
    elif file_format == "PNG":
        png_info = PngImagePlugin.PngInfo()
        for key, text in metadata.png_text.items():
            png_info.add_text(key, text)
        options |= {"pnginfo": png_info, "compress_level": _PNG_COMPRESS_LEVEL}
    elif file_format in ("WEBP", "HEIF"):
        options |= {"quality": quality, "xmp": metadata.info.get("xmp", b"")}
    return options
