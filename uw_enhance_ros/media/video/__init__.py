"""Reads and writes video files.

PyAV is optional, and every other module of this package imports it. So call `open_video`, or call `require_pyav` first.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import MessageError

if TYPE_CHECKING:
    from uw_enhance_ros.media.video.reader import Video

# The suffixes that can be written, each with the name of FFmpeg's muxer for it
MUXER_BY_SUFFIX = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".avi": "avi"}
# The files that count as videos when a folder is searched. A file that the user names is judged by its contents.
SUFFIXES = (
    *MUXER_BY_SUFFIX,
    *(".webm", ".mts", ".m2ts", ".ts", ".mpg", ".mpeg", ".vob", ".mod", ".tod", ".wmv", ".asf", ".flv", ".3gp"),
    *(".ogv", ".mxf", ".dv", ".dav", ".y4m", ".mjpeg", ".mjpg", ".h264", ".264", ".h265", ".265", ".hevc"),
    *(".ivf", ".nut", ".mj2", ".m2v", ".mpv", ".3g2", ".f4v", ".insv", ".360"),
)


def require_pyav() -> None:
    """Raise MediaError, with the command that installs PyAV, if it is missing."""
    try:
        video.require_pyav()
    except MessageError as error:
        raise MediaError(str(error)) from None


def open_video(path: Path) -> "Video":
    """Open a video file for reading. Raises MediaError."""
    require_pyav()
    from uw_enhance_ros.media.video.reader import Video

    return Video(path)
