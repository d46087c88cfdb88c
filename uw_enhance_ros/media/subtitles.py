"""Subtitle files beside a video, in which ground stations and drones keep their telemetry."""

import codecs
import re
from pathlib import Path

from uw_enhance_ros.media.part import WHOLE, Part

SUFFIXES = (".ass", ".ssa", ".srt", ".vtt")
_TIME = r"((?:\d+:)?\d\d:\d\d[.,]\d{2,3})"
_LINE = re.compile(rf"^((?:Dialogue|Comment):[^,\n]*, *){_TIME}(, *){_TIME}(.*\n?)", re.MULTILINE)
_BLOCK = re.compile(rf"^((?:[^\r\n]+\r?\n)?){_TIME}( *--> *){_TIME}(.*\n?(?:[^\r\n].*\n?)*(?:\r?\n)*)", re.MULTILINE)


def beside(video: Path) -> list[Path]:
    named = (video.with_suffix(spelling) for suffix in SUFFIXES for spelling in (suffix, suffix.upper()))
    return list({path.suffix.lower(): path for path in named if path.is_file()}.values())


def of_part(path: Path, part: Part) -> bytes:
    """The file with only the cues of this part, timed from its start."""
    data = path.read_bytes()
    if part == WHOLE:
        return data

    def moved(cue: re.Match[str]) -> str:
        before, start, between, end, rest = cue.groups()
        if _seconds(end) <= part.start or _seconds(start) >= part.end:
            return ""
        start, end = (_like(time, min(max(_seconds(time), part.start), part.end) - part.start) for time in (start, end))
        return before + start + between + end + rest

    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "latin-1"
    mark = codecs.BOM_UTF8 * data.startswith(codecs.BOM_UTF8)
    text = data.removeprefix(mark).decode(encoding, "replace")
    text = text if "\n" in text else text.replace("\r", "\n")
    return mark + (_LINE if path.suffix.lower() in SUFFIXES[:2] else _BLOCK).sub(moved, text).encode(encoding)


def _seconds(time: str) -> float:
    return sum(float(number) * 60**place for place, number in enumerate(time.replace(",", ".").split(":")[::-1]))


def _like(model: str, seconds: float) -> str:
    """ASS has hundredths and one digit for the hour; the others have thousandths and two."""
    digits = 3 if model[-4] in ".," else 2
    whole, fraction = divmod(round(seconds * 10**digits), 10**digits)
    return (
        f"{whole // 3600:0{digits - 1}}:{whole // 60 % 60:02}:{whole % 60:02}{model[-digits - 1]}{fraction:0{digits}}"
    )
