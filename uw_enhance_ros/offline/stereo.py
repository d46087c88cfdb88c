"""Finds a bag's stereo pairs, and enhances them as the stereo node does."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from uw_enhance_ros.enhancing.pipeline import Pipeline, Result
from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.media.bags.cameras import Camera
from uw_enhance_ros.media.bags.frames import Taken
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.parameters import Value, pick

_LEFT = re.compile(r"(?<![a-z])left(?![a-z])|(?<![A-Z])(Left|LEFT)(?![a-z])")
_RIGHT = {"left": "right", "Left": "Right", "LEFT": "RIGHT"}
_MOST_WAITING = 16
_RECENT = 10**9  # Nanoseconds for which a right frame without a partner still takes the left camera's correction


def pairs(cameras: Sequence[Camera]) -> dict[Camera, Camera]:
    """Those whose topics differ only in left and right. A colour camera's correction does not suit a mono one."""
    by_topic = {camera.topic: camera for camera in cameras}
    rights = {c: by_topic.get(_LEFT.sub(lambda word: _RIGHT[word[0]], c.topic), c) for c in cameras}
    return {left: right for left, right in rights.items() if right != left and right.mono == left.mono}


class Rig:
    """One camera, or two. Unlike the node, it also enhances a frame that finds no partner."""

    def __init__(self, values: Mapping[str, Value], cameras: int) -> None:
        self.pairs, self.alone = 0, [0] * cameras
        self._pipelines = [Pipeline(values) for _ in range(cameras)]
        self._waiting: list[deque[Taken]] = [deque() for _ in range(cameras)]
        self._tolerance = round(pick(Stereo, values).stamp_tolerance * 1e9)
        self._paired_at: int | None = None

    @property
    def stamp_advice(self) -> str:
        return self._pipelines[0].stamp_advice

    def add(self, side: int, taken: Taken) -> Iterator[tuple[int, Taken, Result]]:
        """Each frame that is due, with its side."""
        self._waiting[side].append(taken)
        while all(self._waiting) or any(len(own) > _MOST_WAITING for own in self._waiting):
            yield from self._next()

    def flush(self) -> Iterator[tuple[int, Taken, Result]]:
        while any(self._waiting):
            yield from self._next()

    def _next(self) -> Iterator[tuple[int, Taken, Result]]:
        stamps = {side: own[0].stamp for side, own in enumerate(self._waiting) if own}
        earliest = min(stamps.values())
        due = {side: self._waiting[side].popleft() for side in stamps if stamps[side] - earliest <= self._tolerance}
        frames, first = [taken.frame for taken in due.values()], min(due)
        pipeline, seconds = self._pipelines[first], Header(*divmod(due[first].stamp, 10**9)).seconds
        if len(due) == 2:
            self.pairs, self._paired_at = self.pairs + 1, earliest
        else:
            self.alone[first] += 1
        follows = first and self._paired_at is not None and abs(earliest - self._paired_at) <= _RECENT
        result = pipeline.enhance(frames, seconds, self._pipelines[0].statistics if follows else None)
        for (side, taken), raw, enhanced in zip(due.items(), result.raw, result.enhanced, strict=True):
            yield side, taken, Result([raw], [enhanced], result.failure)
