"""Deinterlaces decoded frames with FFmpeg's bwdif filter, since enhancement would sharpen the combing of the fields."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from uw_enhance_ros.media.video.decoding import TimedAvFrame
from uw_enhance_ros.messages.video.libav import single_filter_graph

_BWDIF_ARGUMENTS = "mode=send_frame:deint=interlaced"  # One frame for each frame, and progressive ones stay untouched
_MIN_SIDE_PIXELS = 8  # A smaller frame is not filtered.


class Deinterlacer:
    """Gives one frame for each frame, with its time. From the first interlaced frame on, they come one frame late."""

    def __init__(self) -> None:
        self.was_used = False
        self._graph: Any = None
        self._frame_format: tuple[object, ...] = ()
        self._last_frame: Any = None
        self._times_in_filter: deque[float] = deque()

    def process(self, frames: Iterable[TimedAvFrame]) -> Iterator[TimedAvFrame]:
        for time, frame in frames:
            frame_format = (frame.width, frame.height, frame.format.name)
            if frame_format != self._frame_format:
                yield from self.flush()
                self._frame_format = frame_format
            if not self._graph and frame.interlaced_frame and min(frame.width, frame.height) >= _MIN_SIDE_PIXELS:
                self._graph = single_filter_graph(frame, "bwdif", _BWDIF_ARGUMENTS)
                self.was_used = True
            if self._graph:
                frame.pts = round(1000 * time)  # The graph counts in milliseconds.
                self._last_frame = frame
                self._times_in_filter.append(time)
                yield from self._filter(frame)
            else:
                yield TimedAvFrame(time, frame)

    def flush(self) -> Iterator[TimedAvFrame]:
        """Yield the frame that the filter still holds."""
        if self._graph:  # Not every PyAV can signal the end of a filter's input, so a repeat pushes that frame out.
            self._last_frame.pts += 1
            yield from self._filter(self._last_frame)
        self._graph = None
        self._times_in_filter.clear()

    def _filter(self, frame: Any) -> Iterator[TimedAvFrame]:
        self._graph.push(frame)
        with contextlib.suppress(BlockingIOError, EOFError):  # The filter has no more frames ready.
            while self._times_in_filter:
                filtered = self._graph.pull()
                yield TimedAvFrame(self._times_in_filter.popleft(), filtered)
