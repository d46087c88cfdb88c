"""Video files. PyAV is imported only where one is opened or written."""

from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import MessageError

if TYPE_CHECKING:
    from uw_enhance_ros.media.video.reader import Video

WRITTEN = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".avi": "avi"}
_ALSO_READ = ".webm .mts .m2ts .ts .mpg .mpeg .vob .mod .tod .wmv .asf .flv .3gp .ogv .mxf .dv .dav .y4m .mjpeg .mjpg"
# What counts as a video in a folder. A file that is named on its own is judged by its contents.
SUFFIXES = (*WRITTEN, *_ALSO_READ.split(), ".h264", ".264", ".h265", ".265", ".hevc")


def require() -> None:
    try:
        video.require()
    except MessageError as error:
        raise MediaError(str(error)) from None


def open_video(path: Path) -> "Video":
    require()
    from uw_enhance_ros.media.video.reader import Video

    return Video(path)
