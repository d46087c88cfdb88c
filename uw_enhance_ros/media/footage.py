"""Opens a video, an image or a folder of images as a sequence of frames, for source_node and the benchmarks."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES, images_in, refuse_camera_raw, undecodable_error
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.media.video import open_video

if TYPE_CHECKING:
    from uw_enhance_ros.media.video.reader import Video


class ImageSequence:
    """Plays image files as upright frames of 8 or 16 bits. Raises MediaError if none of them can be decoded."""

    rate = 30.0  # Hz. Image files state no frame rate.

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.count = len(paths)
        self.unreadable: set[Path] = set()  # The files that `frames` has had to leave out so far
        if next(self.frames(), None) is None:
            raise undecodable_error(paths[0])

    def frames(self) -> Iterator[Array]:
        for path in self.paths:
            try:
                yield Photo(path).frame
            except (MediaError, OSError):
                self.unreadable.add(path)


def open_footage(path: Path) -> "Video | ImageSequence":
    """Either result has `frames()`, which yields BGR or mono frames, and a `rate` in Hz. Raises MediaError."""
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        return ImageSequence(images_in(path))
    refuse_camera_raw(path)
    return ImageSequence([path]) if path.suffix.lower() in IMAGE_SUFFIXES else open_video(path)
