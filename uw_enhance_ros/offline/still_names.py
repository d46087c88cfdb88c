"""The names of the stills that are taken from a video or a bag, which the user gives as a pattern: stills/%04d.jpg."""

import re
from pathlib import Path

from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES

_NUMBER_FIELD = re.compile(r"%(0?[1-9])?d")


def is_pattern(output: Path) -> bool:
    return output.suffix.lower() in IMAGE_SUFFIXES and len(_NUMBER_FIELD.findall(output.name)) == 1


def name_of(pattern: Path, number: int) -> str:
    """Fills in the number. As in FFmpeg, %4d pads with zeros too. Any other % is part of the name."""
    return _NUMBER_FIELD.sub(lambda field: f"{number:0{int(field[1] or 1)}}", pattern.name)


def existing(pattern: Path) -> list[Path]:
    """Returns the files that have a name that the pattern would give."""
    before, _, after = _NUMBER_FIELD.split(pattern.name)
    numbered = re.compile(f"{re.escape(before)}([0-9]{{1,18}}){re.escape(after)}")
    paths = sorted(pattern.parent.iterdir()) if pattern.parent.is_dir() else []
    return [
        path
        for path in paths
        if (match := numbered.fullmatch(path.name)) and name_of(pattern, int(match[1])) == path.name
    ]
