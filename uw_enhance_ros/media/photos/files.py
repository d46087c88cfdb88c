"""Finds image files and decodes their pixels. `photo` adds the metadata, for a photo that is to be written again."""

import importlib
import re
import warnings
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError, MissingLibraryError, pip_hint
from uw_enhance_ros.media.photos import tiff
from uw_enhance_ros.media.photos.orientation import swap_red_and_blue
from uw_enhance_ros.messages import compressed
from uw_enhance_ros.messages.fields import MalformedError, MessageError, OverLimitError, check_size

HEIF_SUFFIXES = (".heic", ".heif", ".hif")
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".jfif", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", *HEIF_SUFFIXES)
_SNIFFED_BYTES = 8
_BINARY_PPM_HEADER = re.compile(rb"P[56](?:(?:\s|#.*\n)+(\d{1,9})){3}\s")  # The width, the height and the maximum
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
        raise MissingLibraryError(f"HEIC needs pillow-heif, which apt lacks. {pip_hint('pillow-heif')}") from None


def decode_file(path: Path) -> Array:
    """Decode an image file to grey, grey with alpha, BGR or BGRA, of uint8 or uint16. Raises MediaError.

    Only a TIFF or a HEIF file is turned upright. A size over the limit is refused by the file's header.
    """
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    try:
        if start.startswith(tiff.SIGNATURES):
            pixels = tiff.read(path)
        elif start[4:8] == b"ftyp":  # HEIF starts with this box, as MP4 does.
            enable_heif()
            pixels = _decode_with_pillow(path)
        elif start.startswith(b"BM"):  # OpenCV misreads some kinds of BMP, but Pillow 9.0 lacks run-length coding.
            pixels = _decode_with_pillow(path)
            pixels = _decode_with_opencv(path.read_bytes()) if pixels is None else pixels
        else:
            pixels = _decode_with_opencv(path.read_bytes())
    except MalformedError:
        pixels = None
    except OverLimitError as error:
        raise MediaError(f"{path}: {error.reason} Shrink it, or cut it into tiles.") from None
    if pixels is None:
        raise undecodable_error(path)
    if pixels.dtype not in (np.uint8, np.uint16):
        raise MediaError(f"{path} has {pixels.dtype} samples. Convert it to 8 or 16 bits.")
    return pixels


def _decode_with_opencv(data: bytes) -> Array | None:
    try:
        size = compressed.stated_size(data)
    except OverLimitError:
        raise
    except MessageError:  # OpenCV reads some formats whose header is not known here.
        size = 1, 1
    check_size(*size)
    pixels = compressed.decode_with_opencv(data)
    if pixels is None:
        memory.require(compressed.DECODING_BYTES_PER_PIXEL * size[0] * size[1])
    elif (header := _BINARY_PPM_HEADER.match(data)) and 0 < int(header[1]) < 255:  # OpenCV ignores the maximum.
        pixels = cv2.convertScaleAbs(pixels, alpha=255 / int(header[1]))
    return pixels


def _decode_with_pillow(path: Path) -> Array | None:
    from PIL import Image

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            image = Image.open(file)
            check_size(*image.size)
            if image.mode in ("1", "L"):
                return np.asarray(image.convert("L"))
            pixels = np.asarray(image.convert("RGBA" if "A" in image.mode else "RGB"))
    except (MemoryError, MessageError):
        raise
    except Image.DecompressionBombError:
        raise OverLimitError from None
    except Exception:  # Pillow raises errors of every kind for damaged data.
        return None
    return np.ascontiguousarray(swap_red_and_blue(pixels))


def undecodable_error(path: Path) -> MediaError:
    return MediaError(f"{path} cannot be decoded: it is damaged, or not an image.")
