"""Reads a photo with its metadata and alpha channel, and writes both back around the enhanced pixels.

OpenCV decodes the pixels, as it does for messages. Pillow reads the metadata (EXIF, XMP, IPTC, ICC profile, PNG text)
and writes the new file.
"""

import contextlib
import io
import struct
import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, PngImagePlugin

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import HEIF_SUFFIXES, decode_file, enable_heif, swap_red_and_blue
from uw_enhance_ros.messages.encoder import as_image

# Tags of TIFF and EXIF
_ORIENTATION_TAG = 274
_EXIF_IFD_TAG = 0x8769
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

# File formats go by Pillow's names. A suffix that is not listed is the name itself.
_FORMAT_BY_SUFFIX = {".jpg": "JPEG", ".jfif": "JPEG", ".tif": "TIFF", ".pgm": "PPM"}
_FORMAT_BY_SUFFIX |= dict.fromkeys(HEIF_SUFFIXES, "HEIF")
_FORMATS_WITH_ALPHA = ("PNG", "TIFF", "WEBP", "HEIF")
_FORMATS_WITH_EXIF = ("JPEG", *_FORMATS_WITH_ALPHA)
_PNG_COMPRESS_LEVEL = 3
_JPEG_SUBSAMPLING_444 = 0

_JPEG_APP0 = 0xE0  # JFIF
_JPEG_APP1 = 0xE1  # EXIF or XMP
_COPIED_JPEG_MARKERS = {"APP1": _JPEG_APP1, "APP13": 0xED}  # XMP and IPTC


class Photo:
    """A photo that has been read from a file. Raises MediaError.

    `message` holds its upright pixels as an Image message, so that they take the same path as a camera's frame.
    `pages` is the number of pictures in the file, of which the first is read.
    """

    def __init__(self, path: Path) -> None:
        pixels = decode_file(path, cv2.IMREAD_UNCHANGED)
        if pixels.dtype not in (np.uint8, np.uint16):
            raise MediaError(f"{path} has {pixels.dtype} samples. Convert it to 8 or 16 bits.")
        self.pages = 1
        self._path = path
        self._raw_exif = b""  # The EXIF block as it was stored. A TIFF has none.
        self._exif = Image.Exif()  # The tags that can be copied to or from a TIFF
        self._orientation = _UPRIGHT
        self._info: dict[Any, Any] = {}  # Pillow's other metadata
        self._is_grey_with_alpha = False
        self._jpeg_segments: list[tuple[str, bytes]] = []
        self._png_text: dict[str, str] = {}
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

        pixels = np.atleast_3d(_apply_orientation(pixels, self._orientation))
        self.is_16_bit = pixels.dtype == np.uint16
        self._alpha: Array | None = None
        if pixels.shape[2] in (2, 4):
            self._alpha = (pixels[..., -1] >> 8 if self.is_16_bit else pixels[..., -1]).astype(np.uint8)
            pixels = pixels[..., :1] if self._is_grey_with_alpha else pixels[..., :-1]
        channels = "bgr" if pixels.shape[2] == 3 else "mono"
        self.message = as_image(pixels, f"{channels}{16 if self.is_16_bit else 8}")

    def _read_metadata(self, image: Image.Image) -> None:
        self._png_text = dict(getattr(image, "text", {}))  # This also loads the chunks that follow a PNG's pixels.
        self._info = dict(image.info)
        self._is_grey_with_alpha = image.mode == "LA"
        if image.mode == "CMYK":  # The output is RGB, which this profile does not describe.
            self._info.pop("icc_profile", None)
        self._jpeg_segments = getattr(image, "applist", [])
        exif = image.getexif()
        if image.format != "TIFF":  # OpenCV turns a TIFF upright by itself.
            self._raw_exif = image.info.get("exif") or (exif.tobytes() if exif else b"")
            self._orientation = exif.get(_ORIENTATION_TAG, _UPRIGHT)
        self._exif.update({tag: exif[tag] for tag in _DESCRIPTIVE_TAGS if tag in exif})
        for ifd_tag in (_EXIF_IFD_TAG, _GPS_IFD_TAG):
            if ifd := exif.get_ifd(ifd_tag):
                self._exif[ifd_tag] = {tag: value for tag, value in ifd.items() if tag != _INTEROPERABILITY_IFD_TAG}

    def unsupported_by(self, suffix: str) -> str:
        """Name what this photo has that a file with this suffix cannot hold, such as "EXIF and alpha", or return ""."""
        file_format = _format_of(suffix)
        lost = []
        if (self._raw_exif or self._exif) and file_format not in _FORMATS_WITH_EXIF:
            lost.append("EXIF")
        if self._alpha is not None and file_format not in _FORMATS_WITH_ALPHA:
            lost.append("alpha")
        return " and ".join(lost)

    def encode(self, frame: Array, suffix: str, quality: int) -> bytes:
        """Make a file of an upright BGR or mono frame, with this photo's metadata and alpha. Raises MediaError.

        The pixels are turned back to how the photo stored them, so that its EXIF orientation stays true.
        """
        file_format = _format_of(suffix)
        if file_format == "HEIF":
            enable_heif()
        pixels = np.atleast_3d(frame)[..., ::-1]
        if self._alpha is not None and file_format in _FORMATS_WITH_ALPHA:
            copies = frame.shape[1] // self._alpha.shape[1]  # A side-by-side frame needs two.
            pixels = np.dstack([pixels, np.tile(self._alpha, copies)])
        # A TIFF stays upright, because its readers disagree about the orientation tag.
        if file_format in _FORMATS_WITH_EXIF and file_format != "TIFF":
            pixels = _apply_orientation(pixels, _INVERSE_ORIENTATION.get(self._orientation, self._orientation))
        image = Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))
        with io.BytesIO() as file:
            try:
                image.save(file, file_format, **self._save_options(file_format, quality))
            except Exception as error:  # Pillow raises errors of every kind for damaged metadata.
                raise MediaError(f"{self._path} cannot be written as {suffix} with its metadata: {error}") from None
            data = file.getvalue()
        return self._insert_xmp_and_iptc(data) if file_format == "JPEG" else data

    def _insert_xmp_and_iptc(self, jpeg: bytes) -> bytes:
        """Copy those segments unchanged into a new JPEG, after its segments of JFIF and EXIF."""
        # After the two bytes of SOI, a segment is 0xFF, a marker, and a length that counts its own two bytes.
        offset = 2
        while jpeg[offset + 1] in (_JPEG_APP0, _JPEG_APP1):
            offset += 2 + int.from_bytes(jpeg[offset + 2 : offset + 4], "big")
        segments = [
            struct.pack(">BBH", 0xFF, _COPIED_JPEG_MARKERS[name], len(body) + 2) + body
            for name, body in self._jpeg_segments
            if name in _COPIED_JPEG_MARKERS and not body.startswith(b"Exif")
        ]
        return b"".join([jpeg[:offset], *segments, jpeg[offset:]])

    def _save_options(self, file_format: str, quality: int) -> dict[str, Any]:
        options = {key: self._info[key] for key in ("icc_profile", "dpi") if self._info.get(key)}
        if file_format == "TIFF":
            return options | {"exif": self._exif.tobytes()}
        exif = self._raw_exif or (self._exif.tobytes() if self._exif else b"")
        if exif:
            options["exif"] = exif if exif.startswith(b"Exif") else b"Exif\0\0" + exif
        if file_format == "JPEG":
            options |= {"quality": quality, "subsampling": _JPEG_SUBSAMPLING_444}
        elif file_format == "PNG":
            png_info = PngImagePlugin.PngInfo()
            for key, text in self._png_text.items():
                png_info.add_text(key, text)
            options |= {"pnginfo": png_info, "compress_level": _PNG_COMPRESS_LEVEL}
        elif file_format in ("WEBP", "HEIF"):
            options |= {"quality": quality, "xmp": self._info.get("xmp", b"")}
        return options


def _format_of(suffix: str) -> str:
    return _FORMAT_BY_SUFFIX.get(suffix.lower(), suffix[1:].upper())


def _apply_orientation(pixels: Array, orientation: int) -> Array:
    """Turn and mirror the pixels as a viewer does for this value of EXIF's orientation tag."""
    if orientation in _TRANSPOSED_ORIENTATIONS:
        pixels = pixels.swapaxes(0, 1)
    if orientation in _VERTICALLY_FLIPPED_ORIENTATIONS:
        pixels = pixels[::-1]
    if orientation in _HORIZONTALLY_FLIPPED_ORIENTATIONS:
        pixels = pixels[:, ::-1]
    return pixels
