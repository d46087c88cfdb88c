"""`Pipeline` decodes image messages and enhances the frames. The nodes and the offline jobs both go through it.

That is why a recording gives the same bytes offline as it does live. A method that fails raises nothing here: the raw
frame is passed on, with the reason.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.enhancing.settings import Common
from uw_enhance_ros.imaging.arrays import Array, check_frame
from uw_enhance_ros.kernels import allocator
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


class _PipelineEnhancer(Enhancer):
    """An enhancer with the access that `Pipeline` needs, but that is no part of the public interface."""

    def configure(self, values: Mapping[str, object]) -> None:
        """Replace all parameters without warning of unknown names, which the nodes and the command line report."""
        self._configure(values)

    @property
    def statistics(self) -> Statistics:
        return self._statistics[0]

    @property
    def timestamp_warning(self) -> str:
        return self._change_detector.timer.warning if self._common.smoothing_time else ""

    def process_with_statistics(self, frame: Array, shared: Statistics) -> Array:
        """Enhance a frame with the `shared` statistics in place of its own, and leave this enhancer's own alone."""
        frame = check_frame(frame)
        with kernels.threads(self._common.threads):
            result = self._apply(self._prefilter(frame, camera=0), Scene(self._common.roi, shared=shared))
        return self._blend_with_raw(result, frame)


class Pipeline:
    """Serves one camera or one stereo pair. `values` are parameters by their full names, as in a parameter file."""

    def __init__(self, values: Mapping[str, object]) -> None:
        self._enhancer = _PipelineEnhancer()
        self._decoders = ImageDecoder(), ImageDecoder()
        self._values: Mapping[str, object] | None = None
        self.configure(values)

    def configure(self, values: Mapping[str, object]) -> None:
        """Replace all parameters. This is cheap if they have not changed, so it may be called for every frame."""
        if values == self._values:
            return
        self._enhancer.configure(values)
        if self._values and values.get("method") != self._values.get("method"):
            allocator.release_kept_frames()  # The previous method may have needed far more working memory.
        self._decoding = pick(DecoderSettings, values)
        self.output = pick(EncoderSettings, values)  # The caller encodes the result with these settings.
        self._enabled = pick(Common, values).enabled
        self._values = values
        if not self._enabled:
            self._enhancer.reset()

    def reset(self) -> None:
        """Forget earlier frames."""
        self._enhancer.reset()

    @property
    def advice(self) -> str:
        """A warning for the user if a decoding parameter does not seem to fit the stream, or an empty string."""
        return self._decoders[0].advice or self._decoders[1].advice

    @property
    def stamp_advice(self) -> str:
        """A warning for the user if the timestamps are too faulty to smooth by, or an empty string."""
        return self._enhancer.timestamp_warning

    @property
    def damaged(self) -> int:
        """The number of damaged pictures among the messages of the last call to `run`."""
        return sum(decoder.damaged for decoder in self._decoders)

    @property
    def statistics(self) -> Statistics:
        """The statistics that the last frame, or the left frame of the last pair, was enhanced with."""
        return self._enhancer.statistics

    def run(self, messages: Sequence[ImageMessage | VideoFrame], shared: Statistics | None = None) -> Result:
        """Decode and enhance one message for each camera. Raise MessageError if one holds no picture."""
        raw = [
            decoder.decode(message, self._decoding) for decoder, message in zip(self._decoders, messages, strict=False)
        ]
        first = messages[0]
        stamp = first.seconds if isinstance(first, VideoFrame) else first.header.seconds
        return self.enhance(raw, stamp, shared)

    def enhance(self, raw: Sequence[Array], stamp: float | None, shared: Statistics | None = None) -> Result:
        """Enhance one decoded frame, or a stereo pair, whose timestamp is `stamp` seconds.

        With `shared` statistics, such as another pipeline's, a single frame is enhanced with those instead of its own.
        """
        if not self._enabled:
            return Result(raw, raw)
        try:
            if shared:
                return Result(raw, [self._enhancer.process_with_statistics(raw[0], shared)])
            if len(raw) == 2:
                return Result(raw, self._enhancer.process_pair(raw[0], raw[1], stamp))
            return Result(raw, [self._enhancer.process(raw[0], stamp)])
        except Exception as error:  # Whatever went wrong, the pilot must still get a picture.
            self._enhancer.reset()
            return Result(raw, raw, f"{type(error).__name__}: {str(error).strip()}")
