"""Frames as packets."""

from fractions import Fraction
from typing import Any

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import MessageError, Packet
from uw_enhance_ros.messages.video.colours import Colours, from_array

CRF = 21
_NOMINAL_RATE = 30  # A packet's time is in its message.
_SETTINGS = {
    "h264": ("libx264", {"preset": "veryfast"}),
    "hevc": ("libx265", {"preset": "ultrafast", "x265-params": "log-level=none:repeat-headers=1:open-gop=0:info=0"}),
}


class PacketEncoder:
    """Each frame gives one packet at once, and each key frame carries the parameters that a decoder needs."""

    def __init__(self, crf: int = CRF) -> None:
        self._crf, self._count = crf, 0
        self._context: Any = None
        self._form: tuple[object, ...] = ()

    def encode(self, frame: Array, like: Packet, codec: str, colours: Colours, *, key: bool) -> Packet:
        """The packet has the header and the label of `like`."""
        picture = from_array(frame, colours)
        picture.pts, picture.time_base = self._count, Fraction(1, _NOMINAL_RATE)
        if key:
            picture.pict_type = av.video.frame.PictureType.I
        try:
            if (form := (codec, picture.width, picture.height, colours)) != self._form:
                self._context, self._form = self._opened(*form), form
            (coded,) = self._context.encode(picture)
        except (av.FFmpegError, ValueError) as error:
            self._form = ()
            raise MessageError(f"{picture.width} x {picture.height} cannot be encoded as {codec}: {error}") from None
        self._count += 1
        sizes = {"width": picture.width, "height": picture.height}
        return like._replace(data=bytes(coded), pts=picture.pts, flags=int(coded.is_keyframe), **sizes)

    def _opened(self, codec: str, width: int, height: int, colours: Colours) -> Any:
        name, options = _SETTINGS[codec]
        context: Any = av.CodecContext.create(name, "w")
        context.width, context.height, context.pix_fmt = width, height, "yuv420p"
        context.time_base, context.framerate = Fraction(1, _NOMINAL_RATE), Fraction(_NOMINAL_RATE)
        context.options = {
            **options,
            **colours.options(),
            "crf": str(self._crf),
            "tune": "zerolatency",
            "forced-idr": "1",
        }
        return context
