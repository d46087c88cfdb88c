"""Message to frame to enhanced frame: the one path that nodes and offline runs share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.enhancing.settings import Common
from uw_enhance_ros.imaging.arrays import Array, checked
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import EncoderSettings
from uw_enhance_ros.messages.fields import ImageMessage, VideoFrame
from uw_enhance_ros.parameters import pick
from uw_enhance_ros.temporal.scene import Scene, Statistics


class Result(NamedTuple):
    """One frame for each camera. Where the method failed, `enhanced` is `raw` and `failure` says why."""

    raw: Sequence[Array]
    enhanced: Sequence[Array]
    failure: str = ""


class _Sharing(Enhancer):
    """Lends its statistics, and can borrow another's."""

    def configure(self, values: Mapping[str, object]) -> None:
        """Does not warn of unknown names: the nodes and the command line report those themselves."""
        self._configure(values)

    @property
    def statistics(self) -> Statistics:
        return self._memory.statistics[0]

    @property
    def stamp_advice(self) -> str:
        return self._memory.timing.advice if self._common.smoothing_time else ""

    def process_with(self, frame: Array, shared: Statistics) -> Array:
        with kernels.threads(self._common.threads):
            return self._apply(checked(frame), Scene(self._common.roi, shared=shared))


class Pipeline:
    """Serves one camera or one stereo pair."""

    def __init__(self, values: Mapping[str, object]) -> None:
        self._enhancer = _Sharing()
        self._decoders = ImageDecoder(), ImageDecoder()
        self._values: Mapping[str, object] | None = None
        self.configure(values)

    def configure(self, values: Mapping[str, object]) -> None:
        if values != self._values:
            self._enhancer.configure(values)
            self._decoding, self.output = pick(DecoderSettings, values), pick(EncoderSettings, values)
            self._values, self._enabled = values, pick(Common, values).enabled
            if not self._enabled:
                self._enhancer.reset()

    @property
    def advice(self) -> str:
        """A sentence on a setting that does not seem to fit the stream, or nothing."""
        return self._decoders[0].advice or self._decoders[1].advice

    @property
    def stamp_advice(self) -> str:
        """A sentence on stamps that the smoothing cannot go by, or nothing."""
        return self._enhancer.stamp_advice

    @property
    def damaged(self) -> int:
        """How many of the last messages held a damaged picture."""
        return sum(decoder.damaged for decoder in self._decoders)

    @property
    def statistics(self) -> Statistics:
        """Those that the last frame, or the left one of the last pair, was enhanced with."""
        return self._enhancer.statistics

    def run(self, messages: Sequence[ImageMessage | VideoFrame], shared: Statistics | None = None) -> Result:
        """Raises MessageError for a message that holds no picture."""
        raw = [d.decode(m, self._decoding) for d, m in zip(self._decoders, messages, strict=False)]
        first = messages[0]
        return self.enhance(raw, first.seconds if isinstance(first, VideoFrame) else first.header.seconds, shared)

    def enhance(self, raw: Sequence[Array], stamp: float | None, shared: Statistics | None = None) -> Result:
        """With `shared` statistics, one frame gets their correction in place of its own."""
        if not self._enabled:
            return Result(raw, raw)
        try:
            if shared:
                return Result(raw, [self._enhancer.process_with(raw[0], shared)])
            if len(raw) == 2:
                return Result(raw, self._enhancer.process_pair(raw[0], raw[1], stamp))
            return Result(raw, [self._enhancer.process(raw[0], stamp)])
        except Exception as error:  # Whatever went wrong, a pilot must not go blind.
            self._enhancer.reset()
            return Result(raw, raw, f"{type(error).__name__}: {str(error).strip()}")
