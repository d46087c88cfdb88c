"""Reads a photo with its metadata and alpha channel, and has `writer` put both back around the enhanced pixels.

OpenCV decodes the pixels, as it does for messages. Pillow reads the metadata: EXIF, XMP, IPTC, ICC and PNG text.
"""

import contextlib
import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos import labels, writer
from uw_enhance_ros.media.photos.files import decode_file, swap_red_and_blue
from uw_enhance_ros.messages.encoder import as_image

# Tags of TIFF and EXIF
_ORIENTATION_TAG = 274
_GPS_IFD_TAG = 0x8825
_INTEROPERABILITY_IFD_TAG = 0xA005
# These describe the photo. The other tags of a TIFF describe how its pixels are stored, and must not be copied.
_DESCRIPTIVE_TAGS = {
    *(270, 271, 272),  # ImageDescription, Make, Model
    *(282, 283, 296),  # XResolution, YResolution, ResolutionUnit
    *(305, 306, 315, 700, 33432),  # Software, DateTime, Artist, XMP, Copyright
    *(33550, 33922, 34264, 34735, 34736, 34737),  # GeoTIFF's position and projection
}

# A viewer makes a photo upright by transposing it and then flipping it, for these values of the orientation tag.
_UPRIGHT = 1
_TRANSPOSED_ORIENTATIONS = (5, 6, 7, 8)
_VERTICALLY_FLIPPED_ORIENTATIONS = (3, 4, 7, 8)
_HORIZONTALLY_FLIPPED_ORIENTATIONS = (2, 3, 6, 7)
_INVERSE_ORIENTATION = {6: 8, 8: 6}  # The quarter turns undo each other, and every other orientation undoes itself.


class Photo:
    """A photo that has been read from a file. Raises MediaError.

    `message` holds its pixels as an Image message, so that they take the same path as a camera's frame. They are
    `upright`, or else as the sensor gave them.
    `pages` is the number of pictures in the file, of which the first is read.
    """

    def __init__(self, path: Path, *, upright: bool = True) -> None:
        pixels = decode_file(path, cv2.IMREAD_UNCHANGED)
        if pixels.dtype not in (np.uint8, np.uint16):
            raise MediaError(f"{path} has {pixels.dtype} samples. Convert it to 8 or 16 bits.")
        self.pages = 1
        self.path = path
        self._is_upright = upright
        self._metadata = writer.Metadata()
        self._orientation = _UPRIGHT
        self._is_grey_with_alpha = False
        # The pixels have been read already, so an error in Pillow costs only the metadata.
        with contextlib.suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with path.open("rb") as file, Image.open(file) as image:
                self._read_metadata(image)
                # In a TIFF, OpenCV multiplies colour by alpha, drops the alpha of grey, and gives CMYK an alpha.
                if image.format == "TIFF" and image.mode in ("LA", "RGBA", "CMYK") and pixels.dtype == np.uint8:
                    pixels = swap_red_and_blue(np.asarray(image.convert("RGB" if image.mode == "CMYK" else "RGBA")))
                if image.format != "MPO":  # The second picture in a camera's JPEG is only a preview.
                    self.pages = getattr(image, "n_frames", 1)

        pixels = np.atleast_3d(_apply_orientation(pixels, self._orientation if upright else _UPRIGHT))
        self.is_16_bit = pixels.dtype == np.uint16
        self._alpha: Array | None = None
        if pixels.shape[2] in (2, 4):
            self._alpha = pixels[..., -1].copy()
            pixels = pixels[..., :1] if self._is_grey_with_alpha else pixels[..., :-1]
        channels = "bgr" if pixels.shape[2] == 3 else "mono"
        self.message = as_image(pixels, f"{channels}{16 if self.is_16_bit else 8}")
        self.is_label = labels.is_label(path, pixels)  # A mask or a segmentation label, and no photo at all

    @classmethod
    def is_label_file(cls, path: Path) -> bool:
        """Tell whether a file is a mask or a label whose path suggests so. No other file is read."""
        try:
            return labels.may_be_label(path) and cls(path).is_label
        except (MediaError, OSError):
            return False

    def _read_metadata(self, image: Image.Image) -> None:
        self._metadata.png_text = dict(
            getattr(image, "text", {})
        )  # This also loads the chunks that follow a PNG's pixels.
        self._metadata.info = dict(image.info)
        self._is_grey_with_alpha = image.mode == "LA"
        if image.mode == "CMYK":  # The output is RGB, which this profile does not describe.
            self._metadata.info.pop("icc_profile", None)
        self._metadata.jpeg_segments = getattr(image, "applist", [])
        exif = image.getexif()
        if image.format != "TIFF":  # OpenCV turns a TIFF upright by itself.
            self._metadata.raw_exif = image.info.get("exif") or (exif.tobytes() if exif else b"")
            self._orientation = exif.get(_ORIENTATION_TAG, _UPRIGHT)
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
        """Make a file of a frame that lies as `message` does, with this photo's metadata and alpha. Raises MediaError.

        The pixels are turned back to how the photo stored them, so that its EXIF orientation stays true.
        """
        file_format = writer.format_of(suffix)
        # A TIFF is stored upright, because its readers disagree about the orientation tag.
        if file_format in writer.FORMATS_WITH_EXIF and file_format != "TIFF":
            turn = _INVERSE_ORIENTATION.get(self._orientation, self._orientation) if self._is_upright else _UPRIGHT
        else:
            turn = _UPRIGHT if self._is_upright else self._orientation
        alpha = None
        if self._alpha is not None and file_format in writer.FORMATS_WITH_ALPHA:
            copies = frame.shape[1] // self._alpha.shape[1]  # A side-by-side frame needs two.
            alpha = _apply_orientation(np.tile(self._alpha, copies), turn)
        try:
            return writer.encode(_apply_orientation(frame, turn), file_format, quality, self._metadata, alpha)
        except MediaError:
            raise
        except Exception as error:
            raise MediaError(f"{self.path} cannot be written as {suffix} with its metadata: {error}") from None


def _apply_orientation(pixels: Array, orientation: int) -> Array:
    """Turn and mirror the pixels as a viewer does for this value of EXIF's orientation tag."""
    if orientation in _TRANSPOSED_ORIENTATIONS:
        pixels = pixels.swapaxes(0, 1)
    if orientation in _VERTICALLY_FLIPPED_ORIENTATIONS:
        pixels = pixels[::-1]
    if orientation in _HORIZONTALLY_FLIPPED_ORIENTATIONS:
        pixels = pixels[:, ::-1]
    return pixels
