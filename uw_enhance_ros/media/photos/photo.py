"""Reads a photo with all that it says about itself, and writes that back around new pixels."""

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
from uw_enhance_ros.media.photos.files import HEIF, decode_file, enable_heif
from uw_enhance_ros.messages.encoder import as_image

_ORIENTATION, _EXIF, _GPS, _INTEROPERABILITY = 274, 0x8769, 0x8825, 0xA005
# The tags of a TIFF that describe the photo, and not how its pixels are stored.
_DESCRIPTIVE = {270, 271, 272, 282, 283, 296, 305, 306, 315, 700, 33432, 33550, 33922, 34264, 34735, 34736, 34737}
_KEEPS_EXIF = ("JPEG", "PNG", "TIFF", "WEBP", "HEIF")
_FORMATS = {".jpg": "JPEG", ".jpeg": "JPEG", ".jfif": "JPEG", ".tif": "TIFF", ".tiff": "TIFF", ".pgm": "PPM"}
_FORMATS |= dict.fromkeys(HEIF, "HEIF")


class Photo:
    """`message` holds the pixels upright, as a camera would send them. Raises MediaError."""

    def __init__(self, path: Path) -> None:
        pixels = decode_file(path, cv2.IMREAD_UNCHANGED)
        if pixels.dtype not in (np.uint8, np.uint16):
            raise MediaError(f"{path} has {pixels.dtype} samples. Convert it to 8 or 16 bits.")
        self._path, self.pages = path, 1
        self._exif, self._raw_exif, self._orientation = Image.Exif(), b"", 1
        self._info: dict[Any, Any] = {}
        self._segments: list[tuple[str, bytes]] = []
        self._text: dict[str, str] = {}
        # OpenCV has read the pixels, so Pillow's doubts about the file cost only its metadata.
        with contextlib.suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with path.open("rb") as file, Image.open(file) as image:
                self._read_metadata(image)
                if image.format == "TIFF" and image.mode in ("LA", "RGBA", "CMYK") and pixels.dtype == np.uint8:
                    pixels = _by_pillow(image)
                # A camera's JPEG often holds a preview as a second picture.
                self.pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)

        pixels = np.atleast_3d(_turned(pixels, self._orientation))
        self.deep = pixels.dtype == np.uint16
        self._alpha = None
        if pixels.shape[2] in (2, 4):
            self._alpha, pixels = (pixels[..., -1] >> 8 * self.deep).astype(np.uint8), pixels[..., :-1]
            pixels = pixels[..., :1] if self._info.get("grey") else pixels
        self.message = as_image(pixels, ("bgr" if pixels.shape[2] == 3 else "mono") + ("16" if self.deep else "8"))

    def _read_metadata(self, image: Image.Image) -> None:
        self._text = dict(getattr(image, "text", {}))  # Also loads what follows a PNG's pixels.
        self._info = {**image.info, "grey": image.mode == "LA"}
        if image.mode == "CMYK":
            self._info.pop("icc_profile", None)
        self._segments = getattr(image, "applist", [])
        exif = image.getexif()
        if image.format == "TIFF":  # OpenCV has turned this one upright already.
            self._exif.update({tag: exif[tag] for tag in _DESCRIPTIVE if tag in exif})
        else:
            self._raw_exif = image.info.get("exif") or (exif.tobytes() if exif else b"")
            self._orientation = exif.get(_ORIENTATION, 1)
            self._exif.update({tag: exif[tag] for tag in _DESCRIPTIVE if tag in exif})
        for tag in (_EXIF, _GPS):
            if nested := exif.get_ifd(tag):
                self._exif[tag] = {key: value for key, value in nested.items() if key != _INTEROPERABILITY}

    def loses(self, suffix: str) -> str:
        """What a file of this kind has no place for, in words."""
        kind = _format(suffix)
        lost = ["EXIF"] * (bool(self._raw_exif or self._exif) and kind not in _KEEPS_EXIF)
        return " and ".join(lost + ["alpha"] * (self._alpha is not None and kind not in _KEEPS_EXIF[1:]))

    def encode(self, frame: Array, suffix: str, quality: int) -> bytes:
        """A file of the upright `frame`, stored the way round that the photo was, which its EXIF describes."""
        kind = _format(suffix)
        if kind == "HEIF":
            enable_heif()
        pixels = np.atleast_3d(frame)[..., ::-1]
        if self._alpha is not None and kind in _KEEPS_EXIF[1:]:
            pixels = np.dstack([pixels, np.tile(self._alpha, frame.shape[1] // self._alpha.shape[1])])
        if kind in _KEEPS_EXIF and kind != "TIFF":  # Readers of TIFF disagree on its orientation tag.
            pixels = _turned(pixels, {6: 8, 8: 6}.get(self._orientation, self._orientation))
        image = Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))
        with io.BytesIO() as file:
            try:
                image.save(file, kind, **self._options(kind, quality))
            except Exception as error:  # Pillow meets damaged metadata with errors of every kind.
                raise MediaError(f"{self._path} cannot be written as {suffix} with its metadata: {error}") from None
            data = file.getvalue()
        return self._with_segments(data) if kind == "JPEG" else data

    def _with_segments(self, jpeg: bytes) -> bytes:
        """XMP and IPTC go across as the segments that they are, after those of JFIF and EXIF."""
        at = 2
        while jpeg[at + 1] in (0xE0, 0xE1):
            at += 2 + int.from_bytes(jpeg[at + 2 : at + 4], "big")
        kept = [(n, d) for n, d in self._segments if n in ("APP1", "APP13") and not d.startswith(b"Exif")]
        segments = (struct.pack(">BBH", 0xFF, 0xE0 + int(name[3:]), len(data) + 2) + data for name, data in kept)
        return b"".join([jpeg[:at], *segments, jpeg[at:]])

    def _options(self, kind: str, quality: int) -> dict[str, Any]:
        options = {key: self._info[key] for key in ("icc_profile", "dpi") if self._info.get(key)}
        if kind == "TIFF":
            return options | {"exif": self._exif.tobytes()}
        if exif := self._raw_exif or (self._exif.tobytes() if self._exif else b""):
            options["exif"] = exif if exif.startswith(b"Exif") else b"Exif\0\0" + exif
        if kind == "JPEG":
            return options | {"quality": quality, "subsampling": 0}
        if kind == "PNG":
            options |= {"pnginfo": PngImagePlugin.PngInfo(), "compress_level": 3}
            for key, text in self._text.items():
                options["pnginfo"].add_text(key, text)
        return options | ({"quality": quality, "xmp": self._info.get("xmp", b"")} if kind in ("WEBP", "HEIF") else {})


def _by_pillow(image: Image.Image) -> Array:
    """In a TIFF, OpenCV multiplies colour by alpha, drops the alpha of grey, and gives CMYK one."""
    pixels = np.asarray(image.convert("RGB" if image.mode == "CMYK" else "RGBA"))
    return pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


def _format(suffix: str) -> str:
    return _FORMATS.get(suffix.lower(), suffix[1:].upper())


def _turned(pixels: Array, orientation: int) -> Array:
    """What a viewer does for each of EXIF's eight orientations."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
