"""Finds image files and decodes them."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError, pip_hint
from uw_enhance_ros.messages.compressed import by_opencv

HEIF = (".heic", ".heif", ".hif")
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".jfif", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", *HEIF)
CAMERA_RAW = (".dng", ".gpr", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw")
DEVELOP_FIRST = "Camera raw cannot be enhanced: develop it first, as with darktable or RawTherapee, to TIFF or JPEG."


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10, in any letter case."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(path)


def is_image(path: Path) -> bool:
    """By name. Hidden files, such as the ._ twins that macOS leaves, are not."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and path.is_file()


def images_in(folder: Path) -> list[Path]:
    found = sorted(filter(is_image, folder.iterdir()), key=natural_key)
    if not found:
        raw = any(path.suffix.lower() in CAMERA_RAW for path in folder.iterdir())
        raise MediaError(f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)})." + f" {DEVELOP_FIRST}" * raw)
    return found


def refuse_camera_raw(path: Path) -> None:
    """It would pass for the small preview that it holds."""
    if path.suffix.lower() in CAMERA_RAW:
        raise MediaError(f"{path}: {DEVELOP_FIRST}")


def enable_heif() -> None:
    try:
        importlib.import_module("pillow_heif").register_heif_opener()
    except ImportError:
        raise MediaError(f"HEIC needs pillow-heif, which apt lacks. {pip_hint('pillow-heif')}") from None


def _decode_heif(path: Path) -> Array | None:
    from PIL import Image

    enable_heif()
    try:
        with path.open("rb") as file, Image.open(file) as image:
            pixels = np.asarray(image.convert("RGBA" if "A" in image.mode else "RGB"))
    except Exception:  # Damage comes as errors of every kind.
        return None
    return np.ascontiguousarray(pixels[..., [2, 1, 0, 3][: pixels.shape[2]]])


def decode_file(path: Path, flags: int) -> Array:
    data = path.read_bytes()
    image = by_opencv(data, flags)
    if image is None and data[4:8] == b"ftyp" and (image := _decode_heif(path)) is not None:
        image = image if flags == cv2.IMREAD_UNCHANGED else image[..., :3]
    if image is None:
        raise MediaError(f"{path} cannot be decoded: it is damaged, or not an image.")
    return image


class Stills:
    """Images as frames: upright, at 8 bits. One that cannot be decoded is noted and left out."""

    rate = 30.0

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.count = len(paths)
        self.unreadable: set[Path] = set()
        if next(self.frames(), None) is None:
            raise MediaError(f"{paths[0]} cannot be decoded: it is damaged, or not an image.")

    def frames(self) -> Iterator[Array]:
        for path in self.paths:
            try:
                yield decode_file(path, cv2.IMREAD_ANYCOLOR)
            except (MediaError, OSError):
                self.unreadable.add(path)
