"""Finds what describes a video file besides its tracks and did not reach the output, for the summary to name."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from uw_enhance_ros.media.video import container
from uw_enhance_ros.messages.video.libav import capture_log

# These tags describe how the source was stored, and would be wrong in the output.
STORAGE_TAGS = ("encoder", "major_brand", "minor_version", "compatible_brands", "duration", "rotate", "software")
# PyAV shows these only in the description that FFmpeg prints.
_PRINTED = {
    "the 360° projection": re.compile(r"^\s*spherical\b", re.MULTILINE | re.IGNORECASE),
    "the stereo 3D layout": re.compile(r"^\s*stereo ?3d:", re.MULTILINE | re.IGNORECASE),
    "the chapters": re.compile(r"^\s*Chapter #", re.MULTILINE),
}
# Boxes of an MP4's user data that are padding, or that FFmpeg reads as tags or chapters. So are all that start with ©.
_KNOWN_USER_DATA = (b"meta", b"free", b"skip", b"chpl", b"loci", b"name")
# Muxers write these tags of a video track by themselves. The last are mkvmerge's statistics.
_ROUTINE_TAG = re.compile(
    r"handler_name|vendor_id|language|creation_time|timecode|stereo_mode|variant_bitrate|encoder|duration"
    r"|bps|number_of_|_statistics_",
    re.IGNORECASE,
)
_FORMAT_WITH_ALPHA = re.compile(r"yuva|gbrap|ya\d|argb|abgr|rgba|bgra")
_MAX_BOXES = 1000
_MAX_LISTED = 12


def left_out(source: Path, output: Path) -> list[str]:
    """Compare the two files, and name each thing that only the source has."""
    with container.opened(source) as before, container.opened(output) as after:
        printed_before, printed_after = capture_log(before.dumps_format), capture_log(after.dumps_format)
        names = [
            name for name, line in _PRINTED.items() if line.search(printed_before) and not line.search(printed_after)
        ]
        kept_values = {value for owner in (after, *after.streams) for value in container.tags_of(owner).values()}
        kept_keys = {key.lower() for key in container.tags_of(after)}
        picture = container.main_stream(before)
        picture_tags = {key: value for key, value in container.tags_of(picture).items() if not _ROUTINE_TAG.match(key)}
        file_tags = {key: value for key, value in container.tags_of(before).items() if key.lower() not in kept_keys}
        tags = [
            key
            for key, value in (picture_tags | file_tags).items()
            if key.lower() not in STORAGE_TAGS and value and value not in kept_values
        ]
        if _FORMAT_WITH_ALPHA.match(picture.codec_context.pix_fmt or ""):
            names.append("the alpha channel, so that transparent pixels count as part of the scene")
        is_mp4 = container.is_mp4(before)
    if tags:
        names.append(f"the tags {', '.join(tags[:_MAX_LISTED])}")
    if is_mp4 and (boxes := _unread_user_data(source)):
        names.append(
            f"the camera's own data, such as XMP or its model and settings (boxes {', '.join(boxes[:_MAX_LISTED])})"
        )
    return names


def _unread_user_data(path: Path) -> list[str]:
    """List the types of the boxes that FFmpeg passes over: those in moov/udta, and uuid, which often holds XMP."""
    with path.open("rb") as file:
        spans = [(0, path.stat().st_size)]
        kinds = [kind for kind, _, _ in _boxes(file, *spans[0]) if kind == b"uuid"]
        for wanted in (b"moov", b"udta"):
            spans = [(start, end) for span in spans for kind, start, end in _boxes(file, *span) if kind == wanted]
        kinds += [kind for span in spans for kind, _, _ in _boxes(file, *span)]
    unread = (kind for kind in kinds if kind not in _KNOWN_USER_DATA and kind[:1].isalpha())
    return list(dict.fromkeys(kind.decode(errors="replace") for kind in unread))


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the type of each box in a span, with the span of its content (ISO/IEC 14496-12, section 4.2)."""
    for _ in range(_MAX_BOXES):
        file.seek(start)
        size, kind, large_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        header_bytes = 16 if size == 1 else 8
        size = {0: end - start, 1: large_size}.get(size, size)
        if size < header_bytes or start + size > end:
            return
        yield kind, start + header_bytes, start + size
        start += size
