"""Turns decoded frames upright, as a player does. A phone stores its video as the sensor lay, with a display matrix."""

import contextlib
import re
from typing import Any

import av
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.video.libav import capture_log

_FRAMES_CARRY_DISPLAY_MATRIX = av.library_versions["libavcodec"] >= (60, 31)  # FFmpeg 6.1
_QUARTER_TURN = [[0, -1], [1, 0]]


def display_matrix(container: Any, stream: Any, frame: Any) -> Array:
    """Return the rotation and mirroring of a PyAV stream, given one of its frames, as a (2, 2) matrix of -1, 0 and 1.

    A stored position (x, y) is shown at (x, y) @ matrix. Other angles are rounded to a multiple of 90 degrees.
    """
    if not _FRAMES_CARRY_DISPLAY_MATRIX:
        return _display_matrix_from_log(container, stream)
    with contextlib.suppress(KeyError, ValueError):
        # FFmpeg's matrix is 3 x 3, in fixed point. Only the sign of each row's largest entry matters here.
        matrix = np.frombuffer(bytes(frame.side_data["DISPLAYMATRIX"]), np.int32).reshape(3, 3)[:2, :2].astype(float)
        is_largest_in_row = np.abs(matrix) >= np.abs(matrix).max(axis=1, keepdims=True)
        return np.where(is_largest_in_row, np.sign(matrix), 0)
    return np.eye(2)


def _display_matrix_from_log(container: Any, stream: Any) -> Array:
    """With an older FFmpeg, the rotation can be had only from the description of the file that it prints."""
    description = capture_log(container.dumps_format)
    stream_section = description.partition(f"Stream #0:{stream.index}")[2].partition("Stream #0:")[0]
    rotation = re.search(r"displaymatrix: rotation of (-?\d+)", stream_section)
    quarter_turns = round(int(rotation[1]) / 90) % 4 if rotation else 0
    return np.linalg.matrix_power(_QUARTER_TURN, quarter_turns)


def swaps_axes(matrix: Array) -> bool:
    return bool(matrix[0, 1])


def upright(frame: Array, matrix: Array) -> Array:
    """Apply the result of `display_matrix` to a frame of shape (height, width, 3)."""
    if swaps_axes(matrix):
        frame = frame.swapaxes(0, 1)
    x_sign, y_sign = matrix.sum(axis=0)
    if x_sign < 0:
        frame = frame[:, ::-1]
    if y_sign < 0:
        frame = frame[::-1]
    return np.ascontiguousarray(frame)
