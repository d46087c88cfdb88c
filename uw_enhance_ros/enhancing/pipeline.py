"""`Pipeline` decodes image messages and enhances the frames. The nodes and the offline jobs both go through it.

That is why a recording gives the same bytes offline as it does live, except where `survey` is allowed to read ahead.
A method that fails raises nothing here: the raw frame is passed on, with the reason.
"""

import enum
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.enhancing.settings import Common
from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array, check_frame
from uw_enhance_ros.imaging.depth import to_8_bits, with_depth
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import EncoderSettings
from uw_enhance_ros.messages.fields import ImageMessage, VideoFrame
from uw_enhance_ros.methods import names
from uw_enhance_ros.methods.survey import SurveyCorrector
from uw_enhance_ros.parameters import pick
from uw_enhance_ros.temporal import exposure
from uw_enhance_ros.temporal.scene import Scene, Statistics


class OutputDepth(enum.Enum):
    """What the destination of the enhanced frames can hold."""

    EIGHT_BITS = enum.auto()  # A video or a JPEG file
    BY_ENCODING = enum.auto()  # A message has 16 bits if output_encoding says so.
    AS_INPUT = enum.auto()  # A PNG or TIFF file also keeps the 16 bits of its input, if the method does.


class Result(NamedTuple):
    """One frame for each camera. Where the method failed, `enhanced` is the raw frame and `failure` says why."""

    raw: Sequence[Array]  # uint8
    enhanced: Sequence[Array]  # uint8 or uint16
    failure: str = ""
    is_out_of_memory: bool = False  # The failure is the machine's.


class _PipelineEnhancer(Enhancer):
    """An enhancer with the access that `Pipeline` needs, but that is no part of the public interface."""

    deep_output = False  # Whether the results are uint16 or uint8, whatever the frames are

    def configure(self, values: Mapping[str, object]) -> None:
        """Replace all parameters without warning of unknown names, which the nodes and the command line report."""
        self._configure(values)

    @property
    def statistics(self) -> Statistics:
        return self._statistics[0] | self._exposure.statistics

    @property
    def timestamp_warning(self) -> str:
        return self._change_detector.timer.warning if self._common.smoothing_time else ""

    def _gives_16_bits(self, _frame: Array) -> bool:
        return self.deep_output

    def process_with_statistics(self, frame: Array, shared: Statistics) -> tuple[Array, Statistics]:
        """Enhance a frame with the `shared` statistics in place of its own, and leave this enhancer's own alone.

        The frame is measured for those that are missing. Returns the result, and all statistics that were used.
        """
        frame = check_frame(frame)
        scene = Scene(self._common.roi, shared=shared)
        with kernels.threads(self._common.threads):
            source = self._with_display_curve(frame)
            gain = exposure.gain_in(scene, source) if source.itemsize == 2 else 1.0
            if self._common.method == names.NONE and self.deep_output:
                result = self._prefilter_in_depth(source, gain, camera=0).copy()
            else:
                result = self._apply(self._prefilter(to_8_bits(source, gain), camera=0), scene)
        return self._blend_with_raw(with_depth(result, deep=self.deep_output), source, gain), scene.statistics

    def read_ahead(self, all_frames: Iterable[Array]) -> None:
        if self._common.method == names.SURVEY:
            self._surveys[0] = SurveyCorrector(self._common.roi, map(self._with_display_curve, all_frames))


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
        self._common = pick(Common, values)
        self._values = values
        if not self._common.enabled:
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

    def read_ahead(self, all_frames: Iterable[Array]) -> None:
        """Offer a second reading of all the frames that one camera is going to give. Only `survey` consumes it."""
        self._enhancer.read_ahead(all_frames)

    def measure(self, message: ImageMessage, shared: Statistics) -> Statistics:
        """Return the statistics of a single image, with the `shared` ones in place of its own. Raises MessageError."""
        self._enhancer.reset()
        frame = self._decoders[0].decode_in_depth(message, self._decoding)
        return self._enhancer.process_with_statistics(frame, shared)[1]

    def run(
        self,
        messages: Sequence[ImageMessage | VideoFrame],
        shared: Statistics | None = None,
        *,
        depth: OutputDepth = OutputDepth.BY_ENCODING,
    ) -> Result:
        """Decode and enhance one message for each camera. Raise MessageError if one holds no picture."""
        raw = [
            decoder.decode_in_depth(message, self._decoding)
            for decoder, message in zip(self._decoders, messages, strict=False)
        ]
        first = messages[0]
        stamp = first.seconds if isinstance(first, VideoFrame) else first.header.seconds
        return self.enhance(raw, stamp, shared, depth=depth)

    def enhance(
        self,
        raw: Sequence[Array],
        stamp: float | None,
        shared: Statistics | None = None,
        *,
        depth: OutputDepth = OutputDepth.BY_ENCODING,
    ) -> Result:
        """Enhance one decoded frame, or a stereo pair, whose timestamp is `stamp` seconds.

        With `shared` statistics, such as another pipeline's, a single frame is enhanced with those instead of its own.
        """
        deep = self._enhancer.deep_output = self._wants_16_bits(raw[0], depth)
        reduced = [to_8_bits(frame) for frame in raw]
        failure, is_out_of_memory = "", False
        try:
            if self._common.enabled and shared and self._common.method != names.SURVEY:
                return Result(reduced, [self._enhancer.process_with_statistics(raw[0], shared)[0]])
            if self._common.enabled and len(raw) == 2:
                return Result(reduced, self._enhancer.process_pair(raw[0], raw[1], stamp))
            if self._common.enabled:
                return Result(reduced, [self._enhancer.process(raw[0], stamp)])
        except Exception as error:  # Whatever went wrong, the pilot must still get a picture.
            self._enhancer.reset()
            failure = f"{type(error).__name__}: {str(error).strip()}"
            is_out_of_memory = memory.is_out_of_memory(error)
        unchanged = [with_depth(frame, deep=True) for frame in raw] if deep else reduced
        return Result(reduced, unchanged, failure, is_out_of_memory)

    def _wants_16_bits(self, frame: Array, depth: OutputDepth) -> bool:
        if depth is OutputDepth.AS_INPUT and self.output.output_encoding == "auto":
            return frame.itemsize == 2 and self._common.method in names.IN_DEPTH
        return depth is not OutputDepth.EIGHT_BITS and self.output.is_deep
