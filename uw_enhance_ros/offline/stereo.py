"""Finds the stereo pairs among a bag's cameras, and enhances their frames with one correction, as stereo_node does."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from uw_enhance_ros.enhancing.pipeline import Pipeline, Result
from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags.cameras import Camera
from uw_enhance_ros.media.bags.frames import DecodedMessage
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.parameters import Value, pick

LEFT = 0  # The index of a pair's left camera, and of a single camera
RIGHT = 1
# The word in /left/image, /cam_left or /camLeft, but not in /cleft or /leftover
_LEFT_WORD = re.compile(r"(?<![a-z])left(?![a-z])|(?<![A-Z])(Left|LEFT)(?![a-z])")
_RIGHT_WORDS = {"left": "right", "Left": "Right", "LEFT": "RIGHT"}
_MAX_QUEUED_FRAMES = 16  # Of one camera, while the other sends nothing
_MAX_CORRECTION_AGE_NS = 10**9  # For so long after a pair, an unpaired right frame gets the left camera's correction.


class EnhancedFrame(NamedTuple):
    side: int  # LEFT or RIGHT
    decoded: DecodedMessage
    result: Result  # Of this frame alone


def find_stereo_pairs(cameras: Sequence[Camera]) -> dict[Camera, Camera]:
    """Maps each left camera to the right one whose topic differs only in those two words.

    A colour camera is not paired with a mono one, because its correction would not suit it.
    """
    by_topic = {camera.topic: camera for camera in cameras}
    pairs = {}
    for left in cameras:
        right = by_topic.get(_LEFT_WORD.sub(lambda match: _RIGHT_WORDS[match[0]], left.topic))
        if right is not None and right != left and right.is_mono == left.is_mono:
            pairs[left] = right
    return pairs


class RigEnhancer:
    """Enhances the frames of one camera, or of two whose frames it pairs by their stamps.

    Unlike stereo_node, it also enhances a frame that finds no partner, because no frame of a bag may be dropped.
    """

    def __init__(self, parameters: Mapping[str, Value], camera_count: int) -> None:
        self.pair_count = 0
        self.unpaired_counts = [0] * camera_count
        # Pairs go through the left pipeline. The right one serves only unpaired right frames.
        self._pipelines = [Pipeline(parameters) for _ in range(camera_count)]
        self._queues: list[deque[DecodedMessage]] = [deque() for _ in range(camera_count)]
        self._tolerance_ns = round(pick(Stereo, parameters).stamp_tolerance * 1e9)
        self._last_pair_ns: int | None = None

    @property
    def stamp_advice(self) -> str:
        """A warning about stamps that the smoothing cannot go by, or an empty string."""
        return self._pipelines[LEFT].stamp_advice

    def read_ahead(self, all_frames: Iterable[Array]) -> None:
        """Offers a second reading of all the frames of a single camera."""
        self._pipelines[LEFT].read_ahead(all_frames)

    def add(self, side: int, decoded: DecodedMessage) -> Iterator[EnhancedFrame]:
        """Queues a frame, and yields the frames that need not wait for a partner any longer."""
        self._queues[side].append(decoded)
        while all(self._queues) or any(len(queue) > _MAX_QUEUED_FRAMES for queue in self._queues):
            yield from self._enhance_oldest()

    def flush(self) -> Iterator[EnhancedFrame]:
        while any(self._queues):
            yield from self._enhance_oldest()

    def _enhance_oldest(self) -> Iterator[EnhancedFrame]:
        """Enhances the oldest queued frame, together with the other camera's oldest if their stamps match."""
        stamps_ns = {side: queue[0].stamp_ns for side, queue in enumerate(self._queues) if queue}
        oldest_ns = min(stamps_ns.values())
        sides = [side for side, stamp_ns in stamps_ns.items() if stamp_ns - oldest_ns <= self._tolerance_ns]
        decoded = [self._queues[side].popleft() for side in sides]
        if len(sides) == 2:
            self.pair_count += 1
            self._last_pair_ns = oldest_ns
        else:
            self.unpaired_counts[sides[0]] += 1

        recently_paired = (
            self._last_pair_ns is not None and abs(oldest_ns - self._last_pair_ns) <= _MAX_CORRECTION_AGE_NS
        )
        shared_statistics = self._pipelines[LEFT].statistics if sides == [RIGHT] and recently_paired else None
        stamp_s = Header(*divmod(decoded[0].stamp_ns, 10**9)).seconds  # This rounds exactly as a node does.
        result = self._pipelines[sides[0]].enhance([each.frame for each in decoded], stamp_s, shared_statistics)
        for side, each, raw, enhanced in zip(sides, decoded, result.raw, result.enhanced, strict=True):
            yield EnhancedFrame(side, each, result._replace(raw=[raw], enhanced=[enhanced]))
