"""Reads a video's colour tags, and converts between PyAV's frames and BGR arrays according to them.

The tags are the code points of ITU-T H.273, under FFmpeg's names. The conversion between YUV and BGR is done here, and
not by FFmpeg, because not every supported PyAV can tell FFmpeg which matrix and range to use.
"""

import functools
import re
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from uw_enhance_ros.imaging import hdr, yuv
from uw_enhance_ros.imaging.arrays import Array, bgr, grey
from uw_enhance_ros.messages import raw
from uw_enhance_ros.messages.encodings import LAYOUTS, Family
from uw_enhance_ros.messages.video.libav import capture_log, single_filter_graph

# Code points for the matrix, the primaries and the transfer characteristic
_BT709 = 1
_UNSPECIFIED = 2
_RESERVED = 3
_SMPTE170M = 6  # BT.601
_MAX_CODE_POINT = 22
# FFmpeg's values for the range
_LIMITED_RANGE = 1
_FULL_RANGE = 2

# The weights of red and blue in luma, Kr and Kb, for each matrix (H.273 table 4)
_LUMA_WEIGHTS = {
    _BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),  # FCC
    7: (0.212, 0.087),  # SMPTE 240M
    9: (0.2627, 0.0593),  # BT.2020, non-constant luminance
    10: (0.2627, 0.0593),  # BT.2020, constant luminance
}
_BT601_LUMA_WEIGHTS = 0.299, 0.114  # Untagged video gets these too, as in FFmpeg and OpenCV.
_HDR_TRANSFERS = {16: hdr.TransferFunction.PQ, 18: hdr.TransferFunction.HLG}
_PLANAR_YUV_FORMAT = re.compile(r"yuv[ja]?4\d\dp(?:(\d+)le)?")
# What the showinfo filter prints for each tag. A name's position is its code point, and "-" fills a gap.
_PRINTED_NAMES = {
    "color_space": "gbr bt709 unknown - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c",
    "color_primaries": "- bt709 unknown - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432",
    "color_trc": "- bt709 unknown - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
    "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67",
    "color_range": "unknown tv pc",
}


class ColourTags(NamedTuple):
    """A video's colour tags.

    The defaults are for frames that came from no video. Their matrix is BT.601, so the result also looks right in a
    player that ignores tags.
    """

    colorspace: int = _SMPTE170M  # The matrix between RGB and YUV
    color_primaries: int = _BT709
    color_trc: int = _BT709  # The transfer characteristic
    color_range: int = _LIMITED_RANGE

    @property
    def is_hdr(self) -> bool:
        return self.color_trc in _HDR_TRANSFERS

    @property
    def after_tone_mapping(self) -> "ColourTags":
        """The tags for encoding the frames of `to_array` again. They are these, or BT.709 if HDR was mapped to SDR."""
        return ColourTags(colorspace=_BT709) if self.is_hdr else self

    @property
    def in_full_range(self) -> "ColourTags":
        return self._replace(color_range=_FULL_RANGE)

    def encoder_options(self) -> dict[str, str]:
        return {name: str(value) for name, value in self._asdict().items()}


@functools.cache
def _bgr_to_yuv_matrix(colours: ColourTags) -> Array:
    red_weight, blue_weight = _LUMA_WEIGHTS.get(colours.colorspace, _BT601_LUMA_WEIGHTS)
    return yuv.encoding(red_weight, blue_weight, full_range=colours.color_range == _FULL_RANGE)


@functools.cache
def _yuv_to_bgr_matrix(colours: ColourTags) -> Array:
    return yuv.inverse(_bgr_to_yuv_matrix(colours))


def read_colour_tags(frame: Any, decoder: Any) -> ColourTags:
    """Read the tags of an av.VideoFrame that the CodecContext `decoder` has just decoded."""
    if hasattr(decoder, "color_trc"):
        tags = ColourTags(*(int(getattr(decoder, name)) for name in ColourTags._fields))
    else:
        tags = _tags_from_showinfo(frame)
    return _checked(frame, tags)


def _checked(frame: Any, tags: ColourTags) -> ColourTags:
    if frame.format.is_rgb or frame.format.has_palette:
        return ColourTags()

    def valid(code_point: int) -> int:
        return code_point if 0 < code_point <= _MAX_CODE_POINT and code_point != _RESERVED else _UNSPECIFIED

    color_range = _FULL_RANGE if frame.format.name.startswith("yuvj") else tags.color_range
    return ColourTags(valid(tags.colorspace), valid(tags.color_primaries), valid(tags.color_trc), color_range)


def tags_of_later_frame(frame: Any, first: ColourTags) -> ColourTags:
    """Return a frame's own tags, as far as PyAV shows them, and otherwise those of the `first` frame of its video."""
    own = {name: int(getattr(frame, name)) for name in ColourTags._fields if hasattr(frame, name)}
    return _checked(frame, first._replace(**own))


def _tags_from_showinfo(frame: Any) -> ColourTags:
    """The PyAV of Ubuntu 22.04 and 24.04 does not expose the tags, but FFmpeg's showinfo filter logs them."""
    graph = single_filter_graph(frame, "showinfo")
    log = capture_log(lambda: (graph.push(frame), graph.pull()))
    printed = dict(re.findall(r"(color_\w+):(\S+)", log))
    code_points = []
    for tag, joined_names in _PRINTED_NAMES.items():
        names = joined_names.split()
        code_points.append(names.index(printed[tag] if printed.get(tag) in names else "unknown"))
    return ColourTags(*code_points)


def to_array(frame: Any, colours: ColourTags) -> Array:
    """Convert an av.VideoFrame to (height, width, 3) of uint8, BGR. HDR is tone-mapped to SDR."""
    if frame.format.is_rgb or frame.format.has_palette or len(frame.format.components) < 3:
        return np.ascontiguousarray(frame.to_ndarray(format="bgr24"))
    if not _PLANAR_YUV_FORMAT.fullmatch(frame.format.name):
        frame = frame.reformat(format="yuv422p")
    bits = frame.format.components[0].bits
    y, u, v = (_plane_as_uint8(plane, bits) for plane in frame.planes[:3])
    picture = yuv.from_yuv(y, u, v, _yuv_to_bgr_matrix(colours))
    return hdr.to_sdr(picture, _HDR_TRANSFERS[colours.color_trc]) if colours.is_hdr else picture


def to_array_as(frame: Any, colours: ColourTags, encoding: str, *, deep: bool = False) -> Array:
    """Like `to_array`, for video whose content has a ROS `encoding`. With `deep`, like `to_array_in_depth`.

    A mono or Bayer image is taken from the luma plane as it is, and an RGB one has its red and blue swapped back. Other
    encodings say nothing about video. Raises MessageError.
    """
    layout = LAYOUTS.get(encoding)
    is_single_channel = layout is not None and layout.family is Family.PACKED and layout.channels == 1
    has_luma_plane = _PLANAR_YUV_FORMAT.fullmatch(frame.format.name) or frame.format.name in ("nv12", "gray")
    if layout and is_single_channel and has_luma_plane:
        luma = _plane_as_uint8(frame.planes[0], frame.format.components[0].bits)
        return raw.to_frame(luma[..., None].copy(), layout)
    pixels = (to_array_in_depth if deep else to_array)(frame, colours)
    if layout and is_single_channel:
        return raw.to_frame(grey(pixels)[..., None], layout)
    return raw.reverse_channels(pixels) if encoding.startswith("rgb") else pixels


def to_array_in_depth(frame: Any, colours: ColourTags) -> Array:
    """Like `to_array`, but SDR video with more than 8 bits gives uint16."""
    bits = frame.format.components[0].bits
    if bits <= 8 or colours.is_hdr:
        return to_array(frame, colours)
    if not _PLANAR_YUV_FORMAT.fullmatch(frame.format.name):
        if not frame.format.is_rgb and len(frame.format.components) >= 3:
            return to_array(frame, colours)
        plane = frame.reformat(format="bgr48le").planes[0]
        return _samples(plane, "<u2")[:, : 3 * plane.width].reshape(plane.height, plane.width, 3).copy()
    size = frame.width, frame.height
    planes = [cv2.resize(_samples(plane, "<u2")[:, : plane.width], size) for plane in frame.planes[:3]]
    # The matrix is for 8-bit samples, and white is 257 times as large with 16 bits.
    scales = 257 * np.array([2.0 ** (8 - bits)] * 3 + [1])
    return cv2.transform(cv2.merge(planes), _yuv_to_bgr_matrix(colours) * scales)


def from_array(frame: Array, colours: ColourTags) -> Any:
    """Convert a BGR or mono frame to an av.VideoFrame in yuv420p. An odd side gains a copy of its last pixel."""
    height, width = frame.shape[:2]
    if height % 2 or width % 2:
        frame = cv2.copyMakeBorder(frame, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    samples = yuv.to_i420(bgr(frame), _bgr_to_yuv_matrix(colours)).ravel()
    picture = av.VideoFrame(frame.shape[1], frame.shape[0], "yuv420p")  # `from_ndarray` would copy each plane twice.
    for plane in picture.planes:
        own, samples = np.split(samples, [plane.height * plane.width])
        _plane_as_uint8(plane, 8)[:] = own.reshape(plane.height, plane.width)
    return picture


def _samples(plane: Any, dtype: str) -> Array:
    """Return a view of a plane's rows, with their padding."""
    return np.frombuffer(plane, dtype).reshape(plane.height, -1)


def _plane_as_uint8(plane: Any, bits: int) -> Array:
    rows = _samples(plane, "u1" if bits == 8 else "<u2")[:, : plane.width]
    return rows if bits == 8 else cv2.convertScaleAbs(rows, alpha=2.0 ** (8 - bits))
