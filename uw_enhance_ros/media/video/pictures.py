"""Decoded frames as a player would show them: deinterlaced and upright."""

import contextlib
import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.video.colours import logged, one_filter

_MATRIX_ON_FRAMES = av.library_versions["libavcodec"] >= (60, 31)


def orientation(container: Any, stream: Any, frame: Any) -> Array:
    """The 2 x 2 part of the display matrix, as -1, 0 and 1."""
    if _MATRIX_ON_FRAMES:
        with contextlib.suppress(KeyError, ValueError):
            matrix = np.frombuffer(bytes(frame.side_data["DISPLAYMATRIX"]), np.int32).reshape(3, 3)[:2, :2] / 65536
            return np.sign(matrix) * (np.abs(matrix) >= np.abs(matrix).max(1, keepdims=True))
        return np.eye(2)
    own = logged(container.dumps_format).partition(f"Stream #0:{stream.index}")[2].partition("Stream #0:")[0]
    found = re.search(r"displaymatrix: rotation of (-?\d+)", own)
    return np.linalg.matrix_power([[0, -1], [1, 0]], round(int(found[1]) / 90) % 4 if found else 0)


def upright(frame: Array, matrix: Array) -> Array:
    if matrix[0, 1]:
        frame = frame.swapaxes(0, 1)
    across, down = (-1 if sign < 0 else 1 for sign in matrix.sum(0))
    return np.ascontiguousarray(frame[::down, ::across])


class Deinterlacer:
    """One frame for each frame, with its time. From the first interlaced one on, they come one frame late."""

    def __init__(self) -> None:
        self.used = False
        self._graph: Any = None
        self._last: Any = None
        self._shape: tuple[object, ...] = ()
        self._times: deque[float] = deque()

    def add(self, time: float, frame: Any) -> Iterator[tuple[float, Any]]:
        if (shape := (frame.width, frame.height, frame.format.name)) != self._shape:
            yield from self.flush()
            self._shape = shape
        if not self._graph and frame.interlaced_frame and min(frame.width, frame.height) >= 8:
            self._graph, self.used = one_filter(frame, "bwdif", "mode=send_frame:deint=interlaced"), True
        if not self._graph:
            yield time, frame
            return
        self._times.append(time)
        self._last, frame.pts = frame, round(1000 * time)
        yield from self._filtered(frame)

    def flush(self) -> Iterator[tuple[float, Any]]:
        if self._graph:  # Not every PyAV can end a filter's input, so a repeat pushes the last frame out.
            self._last.pts += 1
            yield from self._filtered(self._last)
        self._graph = None
        self._times.clear()

    def _filtered(self, frame: Any) -> Iterator[tuple[float, Any]]:
        self._graph.push(frame)
        with contextlib.suppress(BlockingIOError, EOFError):
            while self._times:
                frame = self._graph.pull()
                yield self._times.popleft(), frame
