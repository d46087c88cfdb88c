"""Opens a video, an image or a folder of images as a sequence of frames, for source_node and the benchmarks."""

from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES, ImageSequence, images_in, refuse_camera_raw
from uw_enhance_ros.media.video import open_video

if TYPE_CHECKING:
    from uw_enhance_ros.media.video.reader import Video


def open_footage(path: Path) -> "Video | ImageSequence":
    """Either result has `frames()`, which yields BGR or mono frames, and a `rate` in Hz. Raises MediaError."""
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        return ImageSequence(images_in(path))
    refuse_camera_raw(path)
    return ImageSequence([path]) if path.suffix.lower() in IMAGE_SUFFIXES else open_video(path)
