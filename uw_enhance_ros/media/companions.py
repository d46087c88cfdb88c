"""Finds the files that describe a recording from outside it, such as XMP, a world file or a bag's calibration."""

import functools
import os
from collections import defaultdict
from pathlib import Path

from uw_enhance_ros.media import subtitles, video
from uw_enhance_ros.media.bags import files as bag_files
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES

_DESCRIPTIVE_SUFFIXES = (
    *(".xmp", ".xml", ".json", ".txt", ".gpx", ".kml", ".tlog", *subtitles.SUFFIXES),
    *(".tfw", ".jgw", ".pgw", ".wld", ".prj"),  # World files, and a map's projection
)


def find(recording: Path) -> list[Path]:
    """List the other files in a bag's folder, or the descriptive files that share a photo's or a video's name.

    The subtitles that are copied with a video are not listed.
    """
    recording = bag_files.bag_root(recording)
    try:
        if recording.is_dir():
            own = {*bag_files.storage_files(recording), recording / bag_files.METADATA}
            others = (path for path in sorted(recording.iterdir()) if path not in own)
            return [
                path for path in others if not path.name.startswith(".") and not path.name.endswith(("-wal", "-shm"))
            ]
        if recording.suffix.lower() not in (*IMAGE_SUFFIXES, *video.SUFFIXES):
            return []
        names = _descriptive_files(recording.absolute().parent, recording.parent.stat().st_mtime_ns)
    except OSError:
        return []
    copied = subtitles.find_beside(recording)
    paths = map(recording.with_name, names.get(recording.stem, ()))
    return [path for path in paths if path not in copied]


@functools.lru_cache(maxsize=4)
def _descriptive_files(folder: Path, _modification_time: int) -> dict[str, list[str]]:
    """Map a recording's stem to such names as STEM.xmp and STEM.en.srt. A batch asks this for each of its files."""
    names_by_stem = defaultdict(list)
    for name in sorted(os.listdir(folder)):
        stem, suffix = os.path.splitext(name)
        if suffix.lower() in _DESCRIPTIVE_SUFFIXES:
            for each in {stem, os.path.splitext(stem)[0]}:
                names_by_stem[each].append(name)
    return names_by_stem
