"""Tells the kinds of input apart, and says which options of `uw-enhance run` apply to which kind."""

import enum
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.media.bags import is_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES, refuse_camera_raw
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX
from uw_enhance_ros.offline import still_names


class Kind(enum.Enum):
    """What a job works on. The values are the words that messages use."""

    BAG = "bag"
    BAG_TO_VIDEO = "bag that becomes a video"
    VIDEO = "video"
    BAG_TO_STILLS = "bag that becomes stills"
    VIDEO_TO_STILLS = "video that becomes stills"
    PHOTO = "picture"
    PHOTO_FOLDER = "folder"


class Option(NamedTuple):
    field: str  # Of a `Job`
    flag: str
    kinds: tuple[Kind, ...]  # The kinds that it applies to


STILLS_KINDS = (Kind.VIDEO_TO_STILLS, Kind.BAG_TO_STILLS)
_ENCODING_KINDS = (Kind.VIDEO, Kind.BAG, Kind.BAG_TO_VIDEO)
_TIMED_KINDS = (*_ENCODING_KINDS, *STILLS_KINDS)
KIND_SPECIFIC_OPTIONS = (
    Option("topics", "--topic", (Kind.BAG, Kind.BAG_TO_VIDEO, Kind.BAG_TO_STILLS)),
    Option("replace", "--replace", (Kind.BAG,)),
    Option(
        "side_by_side", "--side-by-side", (Kind.VIDEO, Kind.PHOTO, Kind.PHOTO_FOLDER, Kind.BAG_TO_VIDEO, *STILLS_KINDS)
    ),
    Option("rate", "--rate", (Kind.PHOTO_FOLDER,)),
    Option("start", "--start", _TIMED_KINDS),
    Option("end", "--end", _TIMED_KINDS),
    Option("crf", "--crf", _ENCODING_KINDS),
    Option("uniform", "--uniform", (Kind.PHOTO_FOLDER,)),
    Option("no_stereo", "--no-stereo", (Kind.BAG,)),
)


def input_kind(path: Path) -> Kind:
    """Returns the kind of an input by itself. A file that is nothing else is taken for a video.

    Raises MediaError for a path that is missing, a device or a camera's raw file.
    """
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if not (path.is_dir() or path.is_file()):
        raise MediaError(f"{path} is a device or a pipe. Give a bag, a video, a picture or a folder.")
    if is_bag(path):
        return Kind.BAG
    refuse_camera_raw(path)
    if path.is_dir():
        return Kind.PHOTO_FOLDER
    return Kind.PHOTO if path.suffix.lower() in IMAGE_SUFFIXES else Kind.VIDEO


def job_kind(input_path: Path, output_path: Path) -> Kind:
    """Returns the input's kind, unless the output's name asks for stills, or for a video of a bag."""
    kind = input_kind(input_path)
    if kind in (Kind.VIDEO, Kind.BAG) and still_names.is_pattern(output_path):
        return Kind.BAG_TO_STILLS if kind is Kind.BAG else Kind.VIDEO_TO_STILLS
    return Kind.BAG_TO_VIDEO if kind is Kind.BAG and output_path.suffix.lower() in MUXER_BY_SUFFIX else kind
