"""Finds image files and decodes their pixels. `photo` adds the metadata, for a photo that is to be written again."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError, pip_hint
from uw_enhance_ros.messages.compressed import decode_with_opencv

HEIF_SUFFIXES = (".heic", ".heif", ".hif")
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".jfif", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", *HEIF_SUFFIXES)
CAMERA_RAW_SUFFIXES = (
    *(".dng", ".gpr", ".cr2", ".cr3", ".crw", ".nef", ".nrw"),
    *(".arw", ".orf", ".rw2", ".raf", ".pef", ".srw"),
)
CAMERA_RAW_ADVICE = (
    "Camera raw cannot be enhanced: develop it first, as with darktable or RawTherapee, to TIFF or JPEG."
)


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """Make a sort key that puts frame2 before frame10, in any letter case."""
    parts = re.split(r"([0-9]+)", str(path).casefold())  # The numbers land at the odd indices.
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def is_image(path: Path) -> bool:
    """Judge a file by its name. Hidden files, such as the ._ companions that macOS writes, are not images."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and path.is_file()


def images_in(folder: Path) -> list[Path]:
    """List the folder's images in natural order. Raises MediaError if it has none."""
    images = sorted(filter(is_image, folder.iterdir()), key=natural_key)
    if not images:
        text = f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)})."
        if any(path.suffix.lower() in CAMERA_RAW_SUFFIXES for path in folder.iterdir()):
            text += f" {CAMERA_RAW_ADVICE}"
        raise MediaError(text)
    return images


def refuse_camera_raw(path: Path) -> None:
    """Raise MediaError for a camera raw file, of which a decoder would silently read only the small preview."""
    if path.suffix.lower() in CAMERA_RAW_SUFFIXES:
        raise MediaError(f"{path}: {CAMERA_RAW_ADVICE}")


def enable_heif() -> None:
    """Teach Pillow to read and write HEIF. Raises MediaError if the optional plugin is missing."""
    try:
        importlib.import_module("pillow_heif").register_heif_opener()
    except ImportError:
        raise MediaError(f"HEIC needs pillow-heif, which apt lacks. {pip_hint('pillow-heif')}") from None


def swap_red_and_blue(pixels: Array) -> Array:
    """Turn (height, width, 3 or 4) of RGB or RGBA into BGR or BGRA."""
    return pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


def decode_file(path: Path, flags: int) -> Array:
    """Decode an image file as cv2.imread would with these flags, but HEIF too. Raises MediaError."""
    data = path.read_bytes()
    pixels = decode_with_opencv(data, flags)
    if pixels is None and data[4:8] == b"ftyp":  # HEIF starts with this box, as MP4 does.
        pixels = _decode_heif(path, keep_alpha=flags == cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise _undecodable(path)
    return pixels


def _decode_heif(path: Path, *, keep_alpha: bool) -> Array | None:
    from PIL import Image

    enable_heif()
    try:
        with path.open("rb") as file, Image.open(file) as image:
            pixels = np.asarray(image.convert("RGBA" if keep_alpha and "A" in image.mode else "RGB"))
    except Exception:  # Pillow raises errors of every kind for damaged data.
        return None
    return np.ascontiguousarray(swap_red_and_blue(pixels))


def _undecodable(path: Path) -> MediaError:
    return MediaError(f"{path} cannot be decoded: it is damaged, or not an image.")


class ImageSequence:
    """Plays image files as upright frames of 8 or 16 bits. Raises MediaError if none of them can be decoded."""

    rate = 30.0  # Hz. Image files state no frame rate.

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.count = len(paths)
        self.unreadable: set[Path] = set()  # The files that `frames` has had to leave out so far
        if next(self.frames(), None) is None:
            raise _undecodable(paths[0])

    def frames(self) -> Iterator[Array]:
        for path in self.paths:
            try:
                frame = decode_file(path, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
                yield frame if frame.dtype in (np.uint8, np.uint16) else decode_file(path, cv2.IMREAD_ANYCOLOR)
            except (MediaError, OSError):
                self.unreadable.add(path)
