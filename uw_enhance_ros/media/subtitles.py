"""Finds the subtitle files beside a video, and cuts them to a time range.

Ground stations and drones store their telemetry as subtitles, so these files have to stay with the enhanced video. Only
the times are edited. All other bytes are kept, whatever the file's character encoding is.
"""

import codecs
import re
from pathlib import Path

from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES
from uw_enhance_ros.media.time_range import WHOLE_RECORDING, TimeRange

_ASS_SUFFIXES = (".ass", ".ssa")
SUFFIXES = (*_ASS_SUFFIXES, ".srt", ".vtt")

# Each pattern matches one cue, with five groups: the text before the start time, the start time, the separator, the
# end time, and the rest. A cue of ASS is one line. A cue of SubRip or WebVTT is a block that ends with an empty line.
_TIME = r"((?:\d+:)?\d\d:\d\d[.,]\d{2,3})"
_ASS_CUE = re.compile(rf"^((?:Dialogue|Comment):[^,\n]*, *){_TIME}(, *){_TIME}(.*\n?)", re.MULTILINE)
_SRT_CUE = re.compile(rf"^((?:[^\r\n]+\r?\n)?){_TIME}( *--> *){_TIME}(.*\n?(?:[^\r\n].*\n?)*(?:\r?\n)*)", re.MULTILINE)


def find_beside(video: Path) -> list[Path]:
    """List the subtitle files that have the video's name, one for each suffix in lower or upper case."""
    if not video.name or video.suffix.lower() in IMAGE_SUFFIXES:
        return []
    candidates = (video.with_suffix(spelling) for suffix in SUFFIXES for spelling in (suffix, suffix.upper()))
    return list({path.suffix.lower(): path for path in candidates if path.is_file()}.values())


def cut_to_range(path: Path, time_range: TimeRange) -> bytes:
    """Return the file's contents with only the cues that overlap the range, and with times counted from its start."""
    data = path.read_bytes()
    if time_range == WHOLE_RECORDING:
        return data

    def shift_time(time: str) -> str:
        clamped = min(max(_parse_time(time), time_range.start), time_range.end)
        return _format_time(clamped - time_range.start, like=time)

    def shift_cue(cue: re.Match[str]) -> str:
        prefix, start, separator, end, rest = cue.groups()
        if _parse_time(end) <= time_range.start or _parse_time(start) >= time_range.end:
            return ""
        return prefix + shift_time(start) + separator + shift_time(end) + rest

    # Latin-1 maps each byte to one character and back, so it preserves any encoding that extends ASCII.
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "latin-1"
    byte_order_mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
    text = data.removeprefix(byte_order_mark).decode(encoding, "replace")
    if "\n" not in text:
        text = text.replace("\r", "\n")
    cue_pattern = _ASS_CUE if path.suffix.lower() in _ASS_SUFFIXES else _SRT_CUE
    return byte_order_mark + cue_pattern.sub(shift_cue, text).encode(encoding)


def _parse_time(time: str) -> float:
    """Convert [hours:]minutes:seconds to seconds."""
    fields = time.replace(",", ".").split(":")
    return sum(float(field) * 60**position for position, field in enumerate(reversed(fields)))


def _format_time(seconds: float, *, like: str) -> str:
    """Write a time in the style of `like`: 0:01:02.34 for ASS, 00:01:02,345 for SubRip, 00:01:02.345 for WebVTT."""
    has_milliseconds = like[-4] in ".,"
    fraction_digits, hour_digits = (3, 2) if has_milliseconds else (2, 1)
    decimal_mark = like[-fraction_digits - 1]
    whole_seconds, fraction = divmod(round(seconds * 10**fraction_digits), 10**fraction_digits)
    whole_minutes, second = divmod(whole_seconds, 60)
    hour, minute = divmod(whole_minutes, 60)
    return f"{hour:0{hour_digits}}:{minute:02}:{second:02}{decimal_mark}{fraction:0{fraction_digits}}"
