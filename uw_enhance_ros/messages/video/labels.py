"""Reads and writes the label of a video packet, which is its message's field `format` or `encoding`.

A label names a codec or one of its encoders. ffmpeg_image_transport adds three fields, as in
h264;yuv420p;bgr8;bayer_rggb8: FFmpeg's pixel format, the ROS encoding that went into the encoder, and the camera's own
encoding. If what went in has a single channel, it lies unchanged in the luma plane, and the chroma means nothing.
Some drivers follow compressed_image_transport instead, as in "bgr8; h264 compressed bgr8", where that comes last.
"""

import contextlib
import functools
import re

# FFmpeg has decoders for these too, but in an image message they are read without it.
_STILL_FORMATS = ("jpeg", "jpg", "png", "tiff", "bmp", "webp", "ppm", "pgm")
# FFmpeg's decoder "av1" needs hardware, and its wrappers of libvpx do not mark key frames.
_DECODERS_BY_NAME_PART = {"av1": ("libdav1d", "libaom-av1"), "vp9": ("vp9",), "vpx": ("vp8",)}
_ALIASES = {"jpeg": "mjpeg", "jpg": "mjpeg", "mpeg1": "mpeg1video", "mpeg2": "mpeg2video"}
_COMPRESSED_IMAGE_FORM = re.compile(r"\w+; *(?P<codec>[\w.-]+) compressed *(?P<encoding>\w*) *")
_NAME = re.compile(r"[\w-]{2,40}")
_SOURCE_FIELD = 2


def single_channel_encoding(label: str) -> str:
    """Return the mono or Bayer encoding that the label says lies in the luma plane, or an empty string."""
    fields = label.lower().split(";")
    encoding = fields[_SOURCE_FIELD].strip() if len(fields) > _SOURCE_FIELD else ""
    if form := _COMPRESSED_IMAGE_FORM.fullmatch(label.lower()):
        encoding = form["encoding"] or fields[0]
    return encoding if encoding.startswith(("mono", "bayer_")) else "mono8" if encoding == "8uc1" else ""


def states_encoding(label: str) -> bool:
    return label.count(";") >= _SOURCE_FIELD or bool(_COMPRESSED_IMAGE_FORM.fullmatch(label))


def names_still_format(label: str) -> bool:
    return _codec_name(label) in _STILL_FORMATS


def of_new_packet(label: str, codec: str, *, is_mono: bool) -> str:
    """Return the label for 4:2:0 video in place of a packet with `label`. An empty `codec` keeps its first field."""
    if form := _COMPRESSED_IMAGE_FORM.fullmatch(label):
        encoding = "mono8" if is_mono else "bgr8"
        return f"{encoding}; {codec or form['codec']} compressed {encoding}"
    first, *others = label.split(";")
    # A reader converts colour video to the encoding that the label states, so any with three channels stays true.
    encodings = ["mono8" if is_mono else each if each in ("bgr8", "rgb8") else "bgr8" for each in others[1:]]
    return ";".join([codec or first, *["yuv420p", *encodings][: len(others)]])


@functools.lru_cache(maxsize=64)
def decoder_for(label: str) -> str:
    """Return the name of FFmpeg's decoder for a label, or an empty string if it has none or PyAV is missing."""
    name = _ALIASES.get(_codec_name(label), _codec_name(label))
    if not _NAME.fullmatch(name):
        return ""
    try:
        import av
    except ImportError:
        return ""
    # The name of an encoder holds that of its codec, as in vp9_vaapi, libvpx-vp9 or libsvtav1.
    preferred = next((decoders for part, decoders in _DECODERS_BY_NAME_PART.items() if part in name), ())
    for candidate in (*preferred, name, name.partition("_")[0], name.removeprefix("lib")):
        with contextlib.suppress(ValueError):
            if av.Codec(candidate, "r").type == "video":
                return candidate
    return ""


def _codec_name(label: str) -> str:
    form = _COMPRESSED_IMAGE_FORM.fullmatch(label)
    return (form["codec"] if form else label.partition(";")[0]).strip().lower()
