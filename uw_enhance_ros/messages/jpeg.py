"""Reads the size of a JPEG, and checks whether it is intact, before a decoder sees it.

Decoders conceal damage and report it only on the terminal. So this module walks the Huffman codes of the scan, without
decoding any pixels, and tests whether they add up to exactly the blocks of the picture. Names and section numbers are
those of ITU-T T.81.
"""

import enum
import functools
import itertools
import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros import kernels
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.fields import Bytes, MalformedError

START_OF_IMAGE = b"\xff\xd8"
START_OF_SCAN = b"\xff\xda"
END_OF_IMAGE = b"\xff\xd9"

# Marker codes, which follow a byte of 0xFF (table B.1)
_DHT = 0xC4  # Define Huffman tables
_SOS = 0xDA  # Start of scan
_DRI = 0xDD  # Define restart interval
_APP0 = 0xE0  # JFIF's header
_APP14 = 0xEE  # Adobe's header
_SOF_MARKERS = set(range(0xC0, 0xD0)) - {_DHT, 0xC8, 0xCC}  # Start of frame, one for each coding process
_SEQUENTIAL_SOF_MARKERS = (0xC0, 0xC1)  # Baseline and extended sequential DCT
_MARKERS_WITHOUT_LENGTH = {0x00, 0x01, *range(0xD0, 0xD9)}  # A stuffed zero, TEM, RST0 to RST7, and SOI
_RESTART_MARKER = re.compile(rb"\xff[\xd0-\xd7]")
_SEGMENT_HEADER_BYTES = 4  # The marker and the length
_SEQUENTIAL_SCAN_PARAMETERS = b"\0\x3f\0"  # Coefficients 0 to 63, and no successive approximation (B.2.3)

_MAX_HEADER_STEPS = 10_000  # Markers and stray bytes that are read in search of the scan
_MAX_PADDING_BYTES = 8  # Cameras leave up to this much after the last block, besides zeros and fill bytes.
_SECTOR_BYTES = 4096
_BLOCK_SIDE = 8
_BLOCK_COEFFICIENTS = 64
_MAX_CODE_BITS = 16
_AC_TABLE = 0x10  # A Huffman table's id is its class (0 for DC, 1 for AC) in the high nibble, and its number.
_END_OF_BLOCK = 128  # In a lookup table, this stands in place of a count of coefficients. jpeg.c has it too.
_READ_AHEAD_BYTES = 4  # The Huffman walk loads 32 bits at a time.


class Condition(enum.Enum):
    CLEAN = enum.auto()  # The file is intact, and libjpeg will decode it without a warning.
    MAY_WARN = enum.auto()  # No damage was found, but libjpeg may print a warning.
    DAMAGED = enum.auto()


class _Segment(NamedTuple):
    marker: int
    start: int  # The offset of its body, after the length field
    end: int


def stated_size(data: Bytes) -> tuple[int, int]:
    """Return the width and height (B.2.2). Raises IndexError or struct.error if the header is cut short."""
    for segment in _header_segments(data):
        if segment.marker in _SOF_MARKERS:
            _precision, height, width = struct.unpack_from(">BHH", data, segment.start)
            return width, height
    raise MalformedError(f"The JPEG of {len(data)} bytes is damaged: it states no size.")


def check(data: bytes) -> Condition:
    """Judge a whole JPEG file.

    Only a sequential JPEG with one scan can be checked, and only the C loop is fast enough. All else is MAY_WARN.
    """
    if kernels.IN_USE == "numpy":
        return Condition.MAY_WARN
    try:
        return _check(data)
    except (LookupError, ValueError, struct.error, ZeroDivisionError):
        return Condition.DAMAGED


def is_damaged_file(data: bytes) -> bool:
    """Judge a photo. Where `check` cannot, a disk's sector of zeros within the scans counts as damage."""
    condition = check(data)
    if condition is not Condition.MAY_WARN:
        return condition is Condition.DAMAGED
    *_, scan_header = _header_segments(data)
    scans, end_marker, _ = data[scan_header.end :].partition(END_OF_IMAGE)
    return bool(end_marker) and bytes(_SECTOR_BYTES) in scans


def _header_segments(data: Bytes) -> Iterator[_Segment]:
    """Yield the marker segments up to and including the header of the first scan (B.1.1.4)."""
    offset = len(START_OF_IMAGE)
    for _ in range(_MAX_HEADER_STEPS):
        if data[offset] != 0xFF or data[offset + 1] == 0xFF:  # Decoders skip stray bytes and fill bytes.
            offset += 1
        elif data[offset + 1] in _MARKERS_WITHOUT_LENGTH:
            offset += 2
        else:
            marker, length = struct.unpack_from(">xBH", data, offset)  # The length counts itself, but not the marker.
            segment = _Segment(marker, offset + _SEGMENT_HEADER_BYTES, offset + 2 + length)
            yield segment
            if marker == _SOS:
                return
            offset = segment.end


def _check(data: bytes) -> Condition:
    segments = list(_header_segments(data))
    bodies = {marker: data[start:end] for marker, start, end in segments}
    scan_header = bodies[_SOS]
    frame_header = next((bodies[marker] for marker in _SEQUENTIAL_SOF_MARKERS if marker in bodies), None)
    if not frame_header:
        return Condition.MAY_WARN
    components_in_scan, components_in_frame = scan_header[0], frame_header[5]
    if components_in_scan != components_in_frame:
        return Condition.MAY_WARN

    # A minimum coded unit (MCU) holds H x V blocks of each component in turn. A grey picture has single blocks (A.2).
    sampling_factors = [divmod(byte, 16) for byte in frame_header[7::3]] if components_in_scan > 1 else [(1, 1)]
    mcu_width, mcu_height = (_BLOCK_SIDE * max(factors) for factors in zip(*sampling_factors, strict=True))
    width, height = stated_size(data)
    mcu_count = math.ceil(width / mcu_width) * math.ceil(height / mcu_height)
    table_ids, lookup_tables = _lookup_tables(_huffman_definitions(data, segments))
    table_selectors = (divmod(byte, 16) for byte in scan_header[2:-3:2])
    component_tables = [(table_ids.index(dc), table_ids.index(_AC_TABLE + ac)) for dc, ac in table_selectors]
    block_tables = np.array(component_tables, np.uint8).repeat([h * v for h, v in sampling_factors], axis=0)

    scan, end_marker, _ = data[segments[-1].end :].partition(END_OF_IMAGE)
    if not end_marker:  # The zeros that fill a driver's buffer would pass for the blocks that were cut off.
        scan = scan.rstrip(b"\0") + bytes(_MAX_PADDING_BYTES)
    # Restart markers divide the scan into intervals of so many MCUs. Within one, a zero is stuffed after each 0xFF.
    restart_interval = int.from_bytes(bodies.get(_DRI, b""), "big") or mcu_count
    stuffed = _RESTART_MARKER.split(scan) if restart_interval < mcu_count else [scan]
    intervals = [interval.replace(b"\xff\0", b"\xff") for interval in stuffed]
    mcu_counts = np.diff(np.r_[0:mcu_count:restart_interval, mcu_count]).astype(np.uint32)
    expected = len(mcu_counts)
    if len(intervals) < expected or any(map(_is_more_than_padding, intervals[expected:])):
        return Condition.DAMAGED

    joined = np.frombuffer(b"".join([*intervals, bytes(_READ_AHEAD_BYTES)]), np.uint8)
    ends = np.cumsum([len(interval) for interval in intervals[:expected]], dtype=np.uint32)
    left = bytes_left(joined, ends, mcu_counts, lookup_tables, block_tables)
    if left.min() < 0 or any(_is_more_than_padding(intervals[n][-left[n] :]) for n in np.flatnonzero(left)):
        return Condition.DAMAGED
    fits_exactly = end_marker and not left.any() and len(intervals) == expected
    return Condition.CLEAN if fits_exactly and _has_regular_header(segments, bodies) else Condition.MAY_WARN


def _has_regular_header(segments: list[_Segment], bodies: dict[int, bytes]) -> bool:
    """Rule out what libjpeg may warn of: stray bytes, a JFIF version but 1, Adobe's header, odd scan parameters."""
    has_no_stray_bytes = segments[0].start == len(START_OF_IMAGE) + _SEGMENT_HEADER_BYTES and all(
        second.start == first.end + _SEGMENT_HEADER_BYTES for first, second in itertools.pairwise(segments)
    )
    app0 = bodies.get(_APP0, b"")
    has_unknown_version = app0.startswith(b"JFIF") and app0[len(b"JFIF\0")] != 1
    return (
        has_no_stray_bytes
        and not has_unknown_version
        and _APP14 not in bodies
        and bodies[_SOS].endswith(_SEQUENTIAL_SCAN_PARAMETERS)
    )


def _is_more_than_padding(leftover: bytes) -> bool:
    return len(leftover.rstrip(b"\0\xff")) > _MAX_PADDING_BYTES


def _huffman_definitions(data: bytes, segments: list[_Segment]) -> bytes:
    return b"".join(data[start:end] for marker, start, end in segments if marker == _DHT)


@functools.lru_cache(maxsize=4)
def _lookup_tables(definitions: bytes) -> tuple[list[int], Array]:
    """Turn the bodies of DHT segments (B.2.4.2) into the tables' ids and a (tables, 65536) array of uint16.

    A row is indexed by the next 16 bits of the scan. An entry is 256 * (the bits to skip) + (the coefficients that
    those bits cover, or _END_OF_BLOCK). It is 0 where no code matches.
    """
    # USB cameras leave out the standard tables of annex K. Any JPEG that OpenCV writes has them.
    standard = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes()
    rest = _huffman_definitions(standard, list(_header_segments(standard))) + definitions
    symbols_start = 1 + _MAX_CODE_BITS  # The table's id and the number of codes of each length come first.
    tables = {}
    while rest:
        code_bits = np.arange(1, _MAX_CODE_BITS + 1).repeat(list(rest[1:symbols_start]))
        symbols = np.frombuffer(rest, np.uint8, len(code_bits), symbols_start).astype(int)
        # A symbol holds a run of zero coefficients, and the size of the value that follows the code (F.1.2).
        zero_run, value_bits = np.divmod(symbols, 16)
        is_ac = rest[0] >= _AC_TABLE
        coefficients = np.where(value_bits | (zero_run == 15), zero_run + 1, _END_OF_BLOCK) if is_ac else 1
        entries = 256 * (code_bits + value_bits) + coefficients
        tables[rest[0] & 0x1F] = entries, 1 << (_MAX_CODE_BITS - code_bits)
        rest = rest[symbols_start + len(symbols) :]

    # Codes are assigned in ascending order (annex C), so each takes the next 2^(16 - its length) indices.
    lookup = np.zeros((len(tables), 1 << _MAX_CODE_BITS), np.uint16)
    for row, (entries, repeats) in zip(lookup, tables.values(), strict=True):
        if repeats.sum() <= len(row):
            row[: repeats.sum()] = entries.repeat(repeats)
    return list(tables), lookup


@kernels.kernel(lambda _, ends, *__: np.empty(len(ends), np.int32))
def bytes_left(data: Array, ends: Array, mcu_counts: Array, lookup_tables: Array, block_tables: Array) -> Array:
    """Walk the Huffman codes of each restart interval. This is the NumPy fallback of the loop in jpeg.c.

    `data` is uint8, and holds the intervals one after another. Interval i ends at byte `ends[i]`, and should hold
    `mcu_counts[i]` MCUs. `block_tables` is (blocks per MCU, 2): the rows of `lookup_tables` for each block's DC and AC
    coefficients. Returns, for each interval, the whole bytes after its last MCU, or -1 if it cannot be read that far.
    """
    stream = data.tobytes() + bytes(_READ_AHEAD_BYTES)
    result = []
    for start, end, mcu_count in zip([0, *ends.tolist()], ends.tolist(), mcu_counts.tolist(), strict=False):
        bit = 8 * start
        is_valid = True
        for dc_table, ac_table in block_tables.tolist() * mcu_count:
            coefficient = 0
            while is_valid and coefficient < _BLOCK_COEFFICIENTS:
                word = int.from_bytes(stream[bit // 8 : bit // 8 + _READ_AHEAD_BYTES], "big")
                next_16_bits = (word >> (16 - bit % 8)) & 0xFFFF
                entry = int(lookup_tables[ac_table if coefficient else dc_table, next_16_bits])
                skipped_bits, covered = divmod(entry, 256)
                bit += skipped_bits
                coefficient = _BLOCK_COEFFICIENTS if covered == _END_OF_BLOCK else coefficient + covered
                is_valid = skipped_bits > 0 and coefficient <= _BLOCK_COEFFICIENTS and bit <= 8 * end
        result.append((8 * end - bit) // 8 if is_valid else -1)
    return np.array(result, np.int32)
