"""Reads a photo with its metadata and alpha channel, and has `writer` put both back around the enhanced pixels.

OpenCV decodes the pixels, as it does for messages. Pillow reads the metadata: EXIF, XMP, IPTC, ICC and PNG text.
"""

import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array, bgr, grey
from uw_enhance_ros.imaging.depth import with_depth
from uw_enhance_ros.imaging.transparency import VisiblePart, with_key_as_alpha
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos import labels, orientation, tiff, writer
from uw_enhance_ros.media.photos.files import decode_file
from uw_enhance_ros.media.photos.orientation import ORIENTATION_TAG, UPRIGHT, apply_orientation
from uw_enhance_ros.messages import jpeg
from uw_enhance_ros.messages.compressed import DECODING_BYTES_PER_PIXEL
from uw_enhance_ros.messages.encoder import as_image

# Tags of TIFF and EXIF
_GPS_IFD_TAG = 0x8825
_INTEROPERABILITY_IFD_TAG = 0xA005
_GDAL_NODATA_TAG = 42113  # The value of the pixels outside a map
# These describe the photo. The other tags of a TIFF describe how its pixels are stored, and must not be copied.
_DESCRIPTIVE_TAGS = {
    *(270, 271, 272),  # ImageDescription, Make, Model
    *(282, 283, 296),  # XResolution, YResolution, ResolutionUnit
    *(305, 306, 315, 700, 33432),  # Software, DateTime, Artist, XMP, Copyright
    *(33550, 33922, 34264, 34735, 34736, 34737),  # GeoTIFF's position and projection
}


class Photo:
    """A photo that has been read from a file. Raises MediaError.

    `frame` holds its pixels, `upright` or else as the sensor gave them, and without those that are fully transparent.
    `message` is that as an Image message, so that it takes the same path as a camera's frame.
    `pages` is the number of pictures in the file, of which the first is read.
    """

    def __init__(self, path: Path, *, upright: bool = True) -> None:
        pixels = decode_file(path)
        self.pages = 1
        self.path = path
        self._is_upright = upright
        self._metadata = writer.Metadata()
        self._orientation = UPRIGHT
        self._is_grey_with_alpha = False
        self._transparent_value: float | None = None
        try:
            with warnings.catch_warnings(), path.open("rb") as file:
                warnings.simplefilter("ignore")
                self._read_metadata(file)
        except MemoryError:
            raise
        except Exception:  # The pixels have been read already, so an error in Pillow costs only the metadata.
            pass

        pixels = np.atleast_3d(apply_orientation(pixels, self._orientation if upright else UPRIGHT))
        self.is_16_bit = pixels.dtype == np.uint16
        self._alpha: Array | None = None
        self._visible_part: VisiblePart | None = None
        if self._transparent_value is not None and pixels.shape[2] in (1, 3):
            pixels = with_key_as_alpha(pixels, self._transparent_value)
        if pixels.shape[2] in (2, 4):
            self._alpha = pixels[..., -1].copy()
            pixels = pixels[..., :1] if self._is_grey_with_alpha else pixels[..., :-1]
        self.is_label = labels.is_label(path, pixels)  # A mask or a segmentation label, and no photo at all
        if self._alpha is not None and self._alpha.any() and not self._alpha.all():
            self._visible_part = VisiblePart(pixels, self._alpha)
            pixels = self._visible_part.filled()
        self.frame = np.ascontiguousarray(pixels if pixels.shape[2] == 3 else pixels[..., 0])
        self.message = as_image(self.frame, f"{'bgr' if self.frame.ndim == 3 else 'mono'}{8 * pixels.itemsize}")

    def is_damaged(self) -> bool:
        """Tell whether the decoder has concealed damage, as it does within a JPEG."""
        with self.path.open("rb") as file:
            start = file.read(len(jpeg.START_OF_IMAGE))
            return start == jpeg.START_OF_IMAGE and jpeg.is_damaged_file(start + file.read())

    @classmethod
    def is_label_file(cls, path: Path) -> bool:
        """Tell whether a file is a mask or a label whose path suggests so. No other file is read."""
        try:
            return labels.may_be_label(path) and cls(path).is_label
        except (MediaError, OSError):
            return False

    def _read_metadata(self, file: BinaryIO) -> None:
        if file.read(4) in tiff.SIGNATURES:  # Its tags can be read even if Pillow does not know its layout.
            file.seek(0)
            tags = tiff.tags_of(file)
            self._copy_tags(tags)
            if str(tags.get(_GDAL_NODATA_TAG, "")).strip().replace(".", "", 1).isdecimal():
                self._transparent_value = float(tags[_GDAL_NODATA_TAG])
        file.seek(0)
        with Image.open(file) as image:
            # This also loads the chunks that follow a PNG's pixels.
            self._metadata.png_text = dict(getattr(image, "text", {}))
            self._metadata.info = dict(image.info)
            self._is_grey_with_alpha = image.mode == "LA"
            if image.format == "PNG" and image.mode != "P" and isinstance(image.info.get("transparency"), int):
                self._transparent_value = image.info["transparency"]  # OpenCV overlooks that of a grey PNG.
            if image.mode == "CMYK":  # The output is RGB, which this profile does not describe.
                self._metadata.info.pop("icc_profile", None)
            self._metadata.jpeg_segments = getattr(image, "applist", [])
            if image.format != "MPO":  # The second picture in a camera's JPEG is only a preview.
                self.pages = getattr(image, "n_frames", 1)
            if image.format != "TIFF":  # A TIFF has been turned upright already.
                exif = image.getexif()
                self._metadata.raw_exif = image.info.get("exif") or (exif.tobytes() if exif else b"")
                self._orientation = exif.get(ORIENTATION_TAG, UPRIGHT)
                self._copy_tags(exif)

    def _copy_tags(self, exif: Image.Exif) -> None:
        self._metadata.exif.update({tag: exif[tag] for tag in _DESCRIPTIVE_TAGS if tag in exif})
        for ifd_tag in (writer.EXIF_IFD_TAG, _GPS_IFD_TAG):
            if ifd := exif.get_ifd(ifd_tag):
                self._metadata.exif[ifd_tag] = {
                    tag: value for tag, value in ifd.items() if tag != _INTEROPERABILITY_IFD_TAG
                }

    def unsupported_by(self, suffix: str) -> str:
        """Name what this photo has that a file with this suffix cannot hold, such as "EXIF and alpha", or return ""."""
        file_format = writer.format_of(suffix)
        lost = []
        if (self._metadata.raw_exif or self._metadata.exif) and file_format not in writer.FORMATS_WITH_EXIF:
            lost.append("EXIF")
        if self._alpha is not None and file_format not in writer.FORMATS_WITH_ALPHA:
            lost.append("alpha")
        return " and ".join(lost)

    def encode(self, frame: Array, suffix: str, quality: int) -> bytes:
        """Make a file, with this photo's metadata and alpha, of a frame oriented as `self.frame`. Raises MediaError.

        The pixels are turned back to how the photo stored them, so that its EXIF orientation stays true.
        """
        file_format = writer.format_of(suffix)
        # A TIFF is stored upright, because its readers disagree about the orientation tag.
        if file_format in writer.FORMATS_WITH_EXIF and file_format != "TIFF":
            turn = orientation.inverse(self._orientation) if self._is_upright else UPRIGHT
        else:
            turn = UPRIGHT if self._is_upright else self._orientation
        copies = frame.shape[1] // self.frame.shape[1]  # A side-by-side frame has two.
        if self._visible_part:
            original = with_depth(np.ascontiguousarray(self._visible_part.pixels), deep=frame.dtype == np.uint16)
            original = (bgr if frame.ndim == 3 else grey)(original if original.shape[2] == 3 else original[..., 0])
            frame = np.hstack([self._visible_part.restored(each, original) for each in np.hsplit(frame, copies)])
        alpha = None
        if self._alpha is not None and file_format in writer.FORMATS_WITH_ALPHA:
            alpha = apply_orientation(np.tile(self._alpha, copies), turn)
        try:
            return writer.encode(apply_orientation(frame, turn), file_format, quality, self._metadata, alpha)
        except Exception as error:
            if isinstance(error, MediaError) or memory.is_out_of_memory(error):
                raise
            memory.require(DECODING_BYTES_PER_PIXEL * frame.shape[0] * frame.shape[1])
            raise MediaError(f"{self.path} cannot be written as {suffix} with its metadata: {error}") from None
