"""A JPEG's size, and whether it is whole. Decoders paint over damage, and tell only the terminal."""

import enum
import functools
import itertools
import math
import re
import struct
from collections.abc import Iterator

import cv2
import numpy as np

from uw_enhance_ros import kernels
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import Bytes, MalformedError

START, SCAN, END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
_FRAMES, _SEQUENTIAL = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}, (0xC0, 0xC1)
_BARE = {0x00, 0x01, *range(0xD0, 0xD9)}
_TABLES, _SCAN, _INTERVAL, _JFIF, _ADOBE = 0xC4, 0xDA, 0xDD, 0xE0, 0xEE
_MOST_MARKERS = 10_000
_PADDING = 8  # Bytes that cameras leave after the last block, besides zeros
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_INVALID, _END_OF_BLOCK = 0, 128


class State(enum.Enum):
    TIDY = enum.auto()
    UNTIDY = enum.auto()  # Whole, but libjpeg may complain of it on the terminal.
    DAMAGED = enum.auto()


def size(data: Bytes) -> tuple[int, int]:
    """Width and height. Raises IndexError or struct.error where the header is cut short."""
    for marker, at, _ in _segments(data):
        if marker in _FRAMES:
            height, width = struct.unpack_from(">HH", data, at + 1)
            return width, height
    raise MalformedError(f"The JPEG of {len(data)} bytes is damaged: it states no size.")


def state(data: bytes) -> State:
    """By whether the codes add up to the picture's blocks.

    That cannot be told of a progressive JPEG, nor without the C loops: those count as untidy.
    """
    if kernels.IN_USE == "numpy":
        return State.UNTIDY
    try:
        return _state(data)
    except (LookupError, ValueError, struct.error, ZeroDivisionError):
        return State.DAMAGED


def _segments(data: Bytes) -> Iterator[tuple[int, int, int]]:
    """The marker, the start and the end of each, up to the first scan."""
    at = 2
    for _ in range(_MOST_MARKERS):
        if data[at] != 0xFF or data[at + 1] == 0xFF:  # Decoders skip stray and fill bytes.
            at += 1
        elif (marker := data[at + 1]) in _BARE:
            at += 2
        else:
            start, at = at + 4, at + 2 + struct.unpack_from(">H", data, at + 2)[0]
            yield marker, start, at
            if marker == _SCAN:
                return


def _state(data: bytes) -> State:
    found = list(_segments(data))
    fields = {marker: data[start:end] for marker, start, end in found}
    frame, scan = next((fields[marker] for marker in _SEQUENTIAL if marker in fields), None), fields[_SCAN]
    if not frame or scan[0] != frame[5]:
        return State.UNTIDY
    # One unit holds each channel's blocks in turn. Those of a grey picture stand alone.
    shapes = [divmod(sampling, 16) for sampling in frame[7::3]] if scan[0] > 1 else [(1, 1)]
    sides = zip(size(data), np.max(shapes, 0).tolist(), strict=True)
    units = math.prod(math.ceil(side / (8 * blocks)) for side, blocks in sides)
    names, codes = _codes(b"".join(data[start:end] for marker, start, end in found if marker == _TABLES))
    own = [(names.index(choice >> 4), names.index(16 + choice % 16)) for choice in scan[2:-3:2]]
    blocks = np.array(own, np.uint8).repeat([across * down for across, down in shapes], 0)

    coded, ended, _ = data[found[-1][2] :].partition(END)
    coded = coded if ended else coded.rstrip(b"\0") + bytes(_PADDING)  # Zeros would pass for what was cut off.
    interval = int.from_bytes(fields.get(_INTERVAL, b""), "big") or units
    runs = [run.replace(b"\xff\0", b"\xff") for run in (_RESTART.split(coded) if interval < units else [coded])]
    counts = np.diff(np.r_[0:units:interval, units]).astype(np.uint32)
    if len(runs) < len(counts) or any(map(_is_more_than_padding, runs[len(counts) :])):
        return State.DAMAGED
    ends = np.cumsum([len(run) for run in runs[: len(counts)]], dtype=np.uint32)
    left = bytes_left(np.frombuffer(b"".join([*runs, bytes(4)]), np.uint8), ends, counts, codes, blocks)
    if left.min() < 0 or any(_is_more_than_padding(runs[n][-left[n] :]) for n in np.flatnonzero(left)):
        return State.DAMAGED
    exact = ended and not left.any() and len(runs) == len(counts)
    return State.TIDY if exact and _has_plain_header(found, fields) else State.UNTIDY


def _has_plain_header(found: list[tuple[int, int, int]], fields: dict[int, bytes]) -> bool:
    joined = found[0][1] == 6 and all(start == end + 4 for (_, _, end), (_, start, _) in itertools.pairwise(found))
    first = fields.get(_JFIF, b"")
    odd = (first.startswith(b"JFIF") and first[5] != 1) or _ADOBE in fields
    return joined and not odd and fields[_SCAN].endswith(b"\0\x3f\0")


def _is_more_than_padding(rest: bytes) -> bool:
    return len(rest.rstrip(b"\0\xff")) > _PADDING


@functools.lru_cache(maxsize=4)
def _codes(stated: bytes) -> tuple[list[int], Array]:
    """The tables' names; and for each and any 16 bits, 256 times the bits to skip plus the coefficients to advance.

    USB cameras leave out the standard's own tables.
    """
    usual = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes()
    rest, tables = (
        b"".join(usual[start:end] for marker, start, end in _segments(usual) if marker == _TABLES) + stated,
        {},
    )
    while rest:
        lengths = np.arange(1, 17).repeat(list(rest[1:17]))
        zeros, extra = np.divmod(np.frombuffer(rest, np.uint8, len(lengths), 17).astype(int), 16)
        advance = np.where(extra | (zeros == 15), zeros + 1, _END_OF_BLOCK) if rest[0] >> 4 else 1
        tables[rest[0] % 32] = (256 * (lengths + extra) + advance, 1 << 16 - lengths)
        rest = rest[17 + len(lengths) :]
    codes = np.full((len(tables), 1 << 16), _INVALID, np.uint16)
    for row, (entries, spans) in zip(codes, tables.values(), strict=True):
        if spans.sum() <= len(row):
            row[: spans.sum()] = entries.repeat(spans)
    return list(tables), codes


@kernels.kernel(lambda _, ends, *__: np.empty(len(ends), np.int32))
def bytes_left(data: Array, ends: Array, counts: Array, codes: Array, blocks: Array) -> Array:
    """How many whole bytes each run has after its `counts` units, or -1 if it cannot be read so far.

    A run goes from one of the `ends` to the next. `blocks` names the two `codes` of each block of a unit.
    """
    stream, left = data.tobytes() + bytes(4), []
    for start, end, count in zip([0, *ends.tolist()], ends.tolist(), counts.tolist(), strict=False):
        at, sound = 8 * start, True
        for first, others in blocks.tolist() * count:
            filled = 0
            while sound and filled < 64:
                window = int.from_bytes(stream[at >> 3 : (at >> 3) + 4], "big") >> 16 - at % 8 & 0xFFFF
                skip, advance = divmod(int(codes[others if filled else first, window]), 256)
                at, filled = at + skip, 64 if advance == _END_OF_BLOCK else filled + advance
                sound = bool(skip) and filled <= 64 and at <= 8 * end
        left.append((8 * end - at) // 8 if sound else -1)
    return np.array(left, np.int32)
