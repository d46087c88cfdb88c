"""Tells masks and segmentation labels from photos. Their pixel values are codes, which must not be enhanced.

A file that is named after a photo beside it, as photogrammetry programs name a mask, is one. So is a lossless image of
a few flat colours on black. Any other name or folder that suggests a label only lowers the demands on the pixels,
since a photo can be called diver_mask.jpg too.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.photos.files import HEIF_SUFFIXES, IMAGE_SUFFIXES

_MASK_ENDING = re.compile(r"[._]mask$", re.IGNORECASE)  # Of the stem
_LABEL_WORD = re.compile(r"mask|label|annot|segmentation|semantic|instance|panoptic|truth|gtfine", re.IGNORECASE)
_MAX_FOLDER_DEPTH = 4  # A label's folder may have subfolders, as in gtFine/train/CITY.
_LOSSY_SUFFIXES = (".jpg", ".jpeg", ".jfif", *HEIF_SUFFIXES)

_SAMPLED_ROWS = 64
# A lossless image is a label if it has at most so many colours, and this fraction of its pixels equals the next one.
_LIMITS_ANYWHERE = ((64, 0.9),)
_LIMITS_WITH_HINT = ((512, 0.8), (8, 0.0))
_MIN_JUMP_FRACTION = 0.4  # Of the steps between a label's regions, so many skip a level.
_LOSSY_TOLERANCE = 16  # Levels from black or white, within which
_MIN_BINARY_FRACTION = 0.95  # this fraction of a lossy mask's pixels lies.
_MIN_WHITE_FRACTION = 0.002  # A very dark photo has none.


def may_be_label(path: Path) -> bool:
    """Tell whether an image file's name or folder suggests a mask or a label."""
    folders = itertools.islice(path.absolute().parents, _MAX_FOLDER_DEPTH)
    names = path.stem, *(folder.name for folder in folders)
    if path.stem.lower().endswith(IMAGE_SUFFIXES) or any(map(_LABEL_WORD.search, names)):
        return True
    return path.suffix.lower() == ".png" and any(path.with_suffix(suffix).is_file() for suffix in (".jpg", ".JPG"))


def is_label(path: Path, pixels: Array) -> bool:
    """Judge an image file by its path and by its (h, w, channels) pixels of uint8 or uint16."""
    if _is_named_after_a_photo_beside_it(path):
        return True
    rows = pixels[:: max(1, len(pixels) // _SAMPLED_ROWS)]
    white = np.iinfo(rows.dtype).max
    has_hint = may_be_label(path)
    if path.suffix.lower() in _LOSSY_SUFFIXES:
        if not has_hint:
            return False
        black_fraction, white_fraction = np.mean(rows <= _LOSSY_TOLERANCE), np.mean(rows >= white - _LOSSY_TOLERANCE)
        return bool(white_fraction >= _MIN_WHITE_FRACTION and black_fraction + white_fraction >= _MIN_BINARY_FRACTION)
    return _is_flat(rows, _LIMITS_WITH_HINT) if has_hint else has_flat_codes(pixels)


def has_flat_codes(pixels: Array) -> bool:
    """Tell by the (h, w, channels) pixels alone whether an image that was stored without loss is a label."""
    rows = pixels[:: max(1, len(pixels) // _SAMPLED_ROWS)]
    return _is_flat(rows, _LIMITS_ANYWHERE) and not _may_be_faint_photo(rows)


def _is_flat(rows: Array, limits: tuple[tuple[int, float], ...]) -> bool:
    codes = rows @ (np.iinfo(rows.dtype).max + 1) ** np.arange(rows.shape[2], dtype=np.int64)
    flat_fraction = np.count_nonzero(codes[:, 1:] == codes[:, :-1]) / codes.size
    return any(flat_fraction >= min_flat and len(np.unique(codes)) <= max_codes for max_codes, min_flat in limits)


def _may_be_faint_photo(rows: Array) -> bool:
    """Featureless murk and a very dark photo are flat too. But they lack the code 0, or go from level to level."""
    levels = rows.max(2).astype(np.int32)
    steps = np.abs(np.diff(levels))
    if levels.min() > 0:
        return bool(levels.min() < np.iinfo(rows.dtype).max)
    return bool(levels.max() > 2 and np.count_nonzero(steps > 1) < _MIN_JUMP_FRACTION * np.count_nonzero(steps))


def _is_named_after_a_photo_beside_it(path: Path) -> bool:
    """COLMAP and OpenSfM add .png to a photo's whole name, and ODM and Metashape add _mask to its stem."""
    base = _MASK_ENDING.sub("", path.stem)
    if base.lower().endswith(IMAGE_SUFFIXES):
        return path.suffix.lower() == ".png" and (path.parent / base).is_file()
    suffixes = (spelling for suffix in IMAGE_SUFFIXES for spelling in (suffix, suffix.upper()))
    return base != path.stem and any((path.parent / (base + suffix)).is_file() for suffix in suffixes)
