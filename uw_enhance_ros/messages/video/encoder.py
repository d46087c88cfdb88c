"""Encodes the enhanced frames of a bag's video topic as H.264 or H.265 packets again, at constant quality."""

from fractions import Fraction
from typing import Any

import av

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import MessageError, VideoPacket
from uw_enhance_ros.messages.video import bitstream, labels
from uw_enhance_ros.messages.video.bitstream import Codec
from uw_enhance_ros.messages.video.colours import ColourTags, from_array
from uw_enhance_ros.messages.video.libav import rule_out_lack_of_memory

DEFAULT_CRF = 21  # The constant rate factor of x264 and x265. A lower one gives better quality and more bytes.
_NOMINAL_FRAME_RATE = 30  # Hz. The encoder needs one, but a packet's real time is in its message's header.
_ENCODER_NAMES = {Codec.H264: "libx264", Codec.HEVC: "libx265"}
_ENCODER_OPTIONS = {
    Codec.H264: {"preset": "veryfast"},
    Codec.HEVC: {"preset": "ultrafast", "x265-params": "log-level=none:repeat-headers=1:open-gop=0:info=0"},
}


class PacketEncoder:
    """Each frame gives one packet at once, and each key frame carries the parameter sets that a decoder needs."""

    def __init__(self, crf: int = DEFAULT_CRF) -> None:
        self._crf = crf
        self._frame_count = 0
        self._context: Any = None
        self._context_format: tuple[object, ...] = ()

    def encode(
        self, frame: Array, original: VideoPacket, source_codec: Codec | str, colours: ColourTags, *, is_key_frame: bool
    ) -> VideoPacket:
        """Encode a BGR or mono frame, as a key frame if that is asked for. Raises MessageError.

        The packet gets the header of `original`, and a label of the same form. A codec other than H.265 becomes H.264.
        """
        codec = Codec.HEVC if source_codec is Codec.HEVC else Codec.H264
        keeps_name = isinstance(source_codec, Codec) and (not original.format or bitstream.names_codec(original.format))
        label = labels.of_new_packet(original.format, "" if keeps_name else str(codec), is_mono=frame.ndim == 2)
        if frame.ndim == 2 and labels.states_encoding(label):  # Its readers take the luma as it is.
            colours = colours.in_full_range
        picture = from_array(frame, colours)
        picture.pts = self._frame_count
        picture.time_base = Fraction(1, _NOMINAL_FRAME_RATE)
        if is_key_frame:
            picture.pict_type = av.video.frame.PictureType.I
        context_format = (codec, picture.width, picture.height, colours)
        try:
            if context_format != self._context_format:
                self._context = self._create_context(*context_format)
                self._context_format = context_format
            (av_packet,) = self._context.encode(picture)
        except (av.FFmpegError, ValueError) as error:
            self._context_format = ()
            rule_out_lack_of_memory(error, picture.width * picture.height, frames=8)
            raise MessageError(f"{picture.width} x {picture.height} cannot be encoded as {codec}: {error}") from None
        self._frame_count += 1
        return original._replace(
            format=label,
            data=bytes(av_packet),
            width=picture.width,
            height=picture.height,
            pts=picture.pts,
            flags=int(av_packet.is_keyframe),
        )

    def _create_context(self, codec: Codec, width: int, height: int, colours: ColourTags) -> Any:
        context: Any = av.CodecContext.create(_ENCODER_NAMES[codec], "w")
        context.width = width
        context.height = height
        context.pix_fmt = "yuv420p"
        context.time_base = Fraction(1, _NOMINAL_FRAME_RATE)
        context.framerate = Fraction(_NOMINAL_FRAME_RATE)
        context.options = {
            **_ENCODER_OPTIONS[codec],
            **colours.encoder_options(),
            "crf": str(self._crf),
            "tune": "zerolatency",  # The encoder holds no frame back.
            "forced-idr": "1",  # A requested key frame is one at which a decoder can start.
        }
        return context
