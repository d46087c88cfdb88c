"""Reads the first picture of a TIFF file, whatever its layout, or refuses it.

OpenCV decodes many layouts wrongly, and reports no error. So it gets only the plain ones. Pillow gets the other usual
layouts of up to 8 bits, and tifffile the rest.
"""

import contextlib
import errno
import importlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import numpy as np
from PIL import Image
from PIL import TiffImagePlugin as Tiff

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError, MissingLibraryError
from uw_enhance_ros.media.photos.orientation import ORIENTATION_TAG, UPRIGHT, apply_orientation, swap_red_and_blue
from uw_enhance_ros.messages.compressed import DECODING_BYTES_PER_PIXEL, decode_with_opencv
from uw_enhance_ros.messages.fields import OverLimitError, check_size

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # Classic TIFF and BigTIFF, in either byte order

# Values of the tags of TIFF 6.0
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_CHUNKY = 1
_UNSIGNED = 1
_ASSOCIATED_ALPHA = 1
_COLOUR_SAMPLES = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _PALETTE: 1}
# Pillow's modes that it reads right at up to 8 bits, each with the mode to convert to
_PILLOW_MODES = {"1": "L", "L": "L", "LA": "LA", "P": "RGB", "RGB": "RGB", "RGBA": "RGBA", "CMYK": "RGB"}
_COMMON_COMPRESSIONS = (1, 5, 7, 8, 32773, 32946)  # None, LZW, JPEG, Deflate, PackBits and the older code of Deflate
_PACKED_BITS = (10, 12, 14)  # Of these libraries, only OpenCV reads such samples, and not its release 4.5.
_ADVICE = "Convert it to RGB or grey with 8 or 16 bits."


def read(path: Path) -> Array | None:
    """Return upright pixels: grey, grey with alpha, BGR or BGRA. A damaged file gives None.

    Raises MediaError for a layout that cannot be read, and MessageError for a size over the limit.
    """
    image: Any = None  # It stays so if Pillow has no mode for the layout.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with _damage_suppressed():  # tifffile would allocate by this size as soon as it opens the file.
            tags = tags_of(file)
            check_size(tags[Tiff.IMAGEWIDTH], tags[Tiff.IMAGELENGTH])
        file.seek(0)
        with _damage_suppressed():
            image = Tiff.TiffImageFile(file)
        if image is not None:
            check_size(*image.size)
            has_common_compression = image.tag_v2.get(Tiff.COMPRESSION, 1) in _COMMON_COMPRESSIONS
            is_unsigned = set(image.tag_v2.get(Tiff.SAMPLEFORMAT, (_UNSIGNED,))) == {_UNSIGNED}
            if has_common_compression and is_unsigned and _is_plain(image.tag_v2):
                return _read_with_opencv(path, image.size)
            bits = image.tag_v2.get(Tiff.BITSPERSAMPLE, (1,))
            has_all_samples = len(image.getbands()) == image.tag_v2.get(Tiff.SAMPLESPERPIXEL, 1)
            is_chunky = image.tag_v2.get(Tiff.PLANAR_CONFIGURATION, _CHUNKY) == _CHUNKY
            is_usual = image.mode in _PILLOW_MODES and (is_chunky or image.mode in ("RGB", "CMYK"))
            if max(bits) <= 8 and is_unsigned and has_all_samples and is_usual:
                with _damage_suppressed():
                    return _to_opencv_order(np.asarray(image.convert(_PILLOW_MODES[image.mode])))
                memory.require(DECODING_BYTES_PER_PIXEL * image.width * image.height)
                if has_common_compression:
                    return None
    return _read_with_tifffile(path)


def tags_of(file: BinaryIO) -> Image.Exif:
    """Return the tags of the first picture. They can be read for as long as the file is open."""
    tags = Image.Exif()
    tags.load_from_fp(file)
    return tags


@contextlib.contextmanager
def _damage_suppressed() -> Iterator[None]:
    """The libraries raise errors of every kind for damaged data."""
    try:
        yield
    except Exception as error:
        is_refusal = isinstance(error, MediaError | OverLimitError)
        if is_refusal or memory.is_out_of_memory(error) or getattr(error, "errno", 0) == errno.EIO:
            raise


def _is_plain(tags: Any) -> bool:
    samples, bits = tags.get(Tiff.SAMPLESPERPIXEL, 1), set(tags.get(Tiff.BITSPERSAMPLE, (1,)))
    layout = tags.get(Tiff.PHOTOMETRIC_INTERPRETATION), samples
    # At 8 bits, OpenCV multiplies the colours by their alpha.
    has_plain_alpha = layout == (_RGB, 4) and bits == {16} and tags.get(Tiff.EXTRASAMPLES) != (_ASSOCIATED_ALPHA,)
    # It also turns each tile by itself.
    has_turned_tiles = Tiff.TILEWIDTH in tags and tags.get(ORIENTATION_TAG, UPRIGHT) != UPRIGHT
    return (
        (has_plain_alpha or layout in ((_BLACK_IS_ZERO, 1), (_RGB, 3), (_YCBCR, 3)))
        and (samples == 1 or tags.get(Tiff.PLANAR_CONFIGURATION, _CHUNKY) == _CHUNKY)
        and min(bits) >= 8
        and not (has_turned_tiles and bits == {8})
    )


def _read_with_opencv(path: Path, size: tuple[int, int]) -> Array | None:
    pixels = decode_with_opencv(path.read_bytes())
    if pixels is None:
        memory.require(DECODING_BYTES_PER_PIXEL * size[0] * size[1])
    return pixels


def _read_with_tifffile(path: Path) -> Array | None:
    try:
        tifffile = importlib.import_module("tifffile")
    except ImportError:
        text = f"{path} is damaged, or has a layout that needs tifffile. Run: sudo apt install python3-tifffile"
        raise MissingLibraryError(text) from None
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with path.open("rb") as file, _damage_suppressed(), tifffile.TiffFile(file) as content:
        page = content.pages[0]
        size = int(page.imagewidth), int(page.imagelength)
        check_size(*size)
        layout = page.photometric, page.samplesperpixel, page.planarconfig
        is_plain = layout in ((_BLACK_IS_ZERO, 1, _CHUNKY), (_RGB, 3, _CHUNKY))
        if is_plain and page.bitspersample in _PACKED_BITS and (pixels := _read_with_opencv(path, size)) is not None:
            return pixels
        _check_layout(path, page, tifffile)
        return apply_orientation(_to_opencv_order(_colours_of(page)), page.tags.valueof(ORIENTATION_TAG, UPRIGHT))
    return None


def _check_layout(path: Path, page: Any, tifffile: Any) -> None:
    if page.photometric not in _COLOUR_SAMPLES:
        raise MediaError(f"{path} has colours in {getattr(page.photometric, 'name', page.photometric)}. {_ADVICE}")
    if page.samplesperpixel - _COLOUR_SAMPLES[page.photometric] not in (0, 1) or page.imagedepth > 1:
        raise MediaError(f"{path} has {page.samplesperpixel * page.imagedepth} samples for each pixel. {_ADVICE}")
    if page.dtype not in (np.uint8, np.uint16) or page.bitspersample not in (8, 16):
        raise MediaError(f"{path} has {page.dtype} samples of {page.bitspersample} bits. Convert it to 8 or 16 bits.")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise MissingLibraryError(
            f"{path} needs imagecodecs for its {name} compression. Install that with pip, or save the file without."
        )


def _colours_of(page: Any) -> Array:
    """Return (height, width, channels) of grey or RGB, with straight alpha if there is any."""
    samples = page.asarray()
    samples = np.moveaxis(samples, 0, 2) if page.axes.startswith("S") else np.atleast_3d(samples)
    count, white = _COLOUR_SAMPLES[page.photometric], np.iinfo(samples.dtype).max
    colours, alpha = samples[..., :count], samples[..., count:]
    if page.photometric == _WHITE_IS_ZERO:
        colours = white - colours
    elif page.photometric == _PALETTE:
        colours = (page.colormap.T >> (16 - 8 * samples.itemsize)).astype(samples.dtype)[colours[..., 0]]
    if tuple(page.extrasamples) == (_ASSOCIATED_ALPHA,):
        planes = [cv2.divide(plane.copy(), alpha[..., 0].copy(), scale=white) for plane in np.moveaxis(colours, 2, 0)]
        colours = np.dstack(planes)
    return np.dstack([colours, alpha])


def _to_opencv_order(pixels: Array) -> Array:
    return swap_red_and_blue(pixels) if pixels.ndim == 3 and pixels.shape[2] >= 3 else pixels
