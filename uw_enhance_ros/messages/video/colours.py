"""A video's colour tags, and FFmpeg's frames as ours and back."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import av
import av.filter
import av.logging
import cv2
import numpy as np

from uw_enhance_ros.imaging import hdr, yuv
from uw_enhance_ros.imaging.arrays import Array, bgr

UNKNOWN, LIMITED, FULL = 2, 1, 2
_SHARES = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
_BT601 = 0.299, 0.114  # For untagged video too, as in FFmpeg and OpenCV
_CURVES = {16: "pq", 18: "hlg"}
_PLANAR = re.compile(r"yuv[ja]?4\d\dp(?:(\d+)le)?")
_NAMES = {  # In the order of their numbers
    "color_space": "gbr bt709 unknown - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c",
    "color_primaries": "- bt709 unknown - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432",
    "color_trc": "- bt709 unknown - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
    "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67",
    "color_range": "unknown tv pc",
}


class Colours(NamedTuple):
    """FFmpeg's names and numbers. The default is for frames that were no video: also right where tags are ignored."""

    colorspace: int = 6
    color_primaries: int = 1
    color_trc: int = 1
    color_range: int = LIMITED

    @property
    def is_hdr(self) -> bool:
        return self.color_trc in _CURVES

    @property
    def shown(self) -> "Colours":
        """The tags that suit the frames of `to_array`."""
        return Colours(colorspace=1) if self.is_hdr else self

    def options(self) -> dict[str, str]:
        return {name: str(value) for name, value in self._asdict().items()}

    def matrix(self) -> Array:
        return yuv.encoding(*_SHARES.get(self.colorspace, _BT601), full_range=self.color_range == FULL)


def colours_of(frame: Any, decoder: Any) -> Colours:
    if frame.format.is_rgb or frame.format.has_palette:
        return Colours()
    if hasattr(decoder, "color_trc"):
        tags = [int(getattr(decoder, name)) for name in Colours._fields]
    else:  # The PyAV of Ubuntu 22.04 and 24.04 hides them, but a filter prints them.
        graph = one_filter(frame, "showinfo")
        printed = dict(re.findall(r"(color_\w+):(\S+)", logged(lambda: (graph.push(frame), graph.pull()))))
        known = ((names.split(), printed.get(key)) for key, names in _NAMES.items())
        tags = [names.index(name if name in names else "unknown") for names, name in known]
    space, primaries, curve = (tag if 0 < tag < 23 and tag != 3 else UNKNOWN for tag in tags[:3])
    return Colours(space, primaries, curve, FULL if frame.format.name.startswith("yuvj") else tags[3])


def to_array(frame: Any, colours: Colours) -> Array:
    """BGR with 8 bits, and of ordinary dynamic range."""
    if frame.format.is_rgb or frame.format.has_palette or len(frame.format.components) < 3:
        return np.ascontiguousarray(frame.to_ndarray(format="bgr24"))
    if not _PLANAR.fullmatch(frame.format.name):
        frame = frame.reformat(format="yuv422p")
    bits = frame.format.components[0].bits
    y, u, v = (_samples(plane, bits) for plane in frame.planes[:3])
    picture = yuv.from_yuv(y, u, v, yuv.inverse(colours.matrix()))
    return hdr.to_sdr(picture, _CURVES[colours.color_trc]) if colours.is_hdr else picture


def from_array(frame: Array, colours: Colours) -> Any:
    """As yuv420p, for which an odd side gains a pixel."""
    height, width = frame.shape[:2]
    if height % 2 or width % 2:
        frame = cv2.copyMakeBorder(frame, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    return av.VideoFrame.from_ndarray(yuv.to_i420(bgr(frame), colours.matrix()), format="yuv420p")


def _samples(plane: Any, bits: int) -> Array:
    rows = np.frombuffer(plane, np.uint8 if bits == 8 else "<u2").reshape(plane.height, -1)[:, : plane.width]
    return rows if bits == 8 else cv2.convertScaleAbs(rows, alpha=2.0 ** (8 - bits))


def one_filter(frame: Any, name: str, arguments: str | None = None) -> Any:
    """A graph for frames like this one."""
    graph = av.filter.Graph()
    shape = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}"
    source = graph.add("buffer", f"{shape}:time_base={Fraction(1, 1000)}:pixel_aspect=1/1")
    middle = graph.add(name, arguments)
    source.link_to(middle)
    middle.link_to(graph.add("buffersink"))
    graph.configure()
    return graph


def logged(action: Callable[[], object]) -> str:
    """What FFmpeg prints meanwhile, or what `action` has captured of it."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as lines:
            result = action()
    finally:
        av.logging.set_level(level)
    return result if isinstance(result, str) else "".join(line[2] for line in lines)
