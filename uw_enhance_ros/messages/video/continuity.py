"""Notices a missing frame by the numbers in the slice headers. A decoder covers most such gaps without a word."""

import contextlib
from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes
from uw_enhance_ros.messages.video import bitstream

_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}  # H.264 profiles
_READ = 512  # Bytes of a unit, at most


class _Bits:
    """Raises ValueError beyond the end."""

    def __init__(self, unit: Bytes) -> None:
        data = bytes(unit[:_READ]).replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(data, "big"), 8 * len(data)

    def take(self, count: int) -> int:
        self._left -= count
        taken = self._value >> self._left
        self._value ^= taken << self._left
        return taken

    def number(self) -> int:
        """An Exp-Golomb code."""
        return self.take(2 * (self._left - self._value.bit_length()) + 1) - 1

    def skip(self, numbers: int) -> None:
        for _ in range(numbers):
            self.number()


class _Numbering(NamedTuple):
    bits: int
    checked: bool  # Otherwise the stream may skip numbers by design.
    fields: bool = False  # Two pictures can share a number.


class Continuity:
    """For one stream. Section numbers are those of ITU-T H.264 and H.265."""

    def __init__(self) -> None:
        self._numbering: _Numbering | None = None
        self._last: int | None = None
        self._step, self._flags_after, self._flags_before = 2, 0, 0

    @property
    def described(self) -> bool:
        """Whether a sequence parameter set has come."""
        return self._numbering is not None

    @property
    def in_order(self) -> bool:
        """For H.265: whether each frame is shown as soon as it is decoded."""
        return bool(self._numbering and self._numbering.checked)

    @property
    def whole_frames(self) -> bool:
        """For H.264: whether each picture is a frame, and never a field that waits for the other."""
        return bool(self._numbering and not self._numbering.fields)

    def follows(self, data: Bytes, codec: str) -> bool:
        """False if a frame before this packet is missing."""
        with contextlib.suppress(ValueError):  # The decoder judges a damaged header.
            for unit in bitstream.units(data):
                if (verdict := (self._hevc if codec == "hevc" else self._h264)(_Bits(unit))) is not None:
                    return verdict
        return True

    def _h264(self, bits: _Bits) -> bool | None:
        is_reference, kind = bits.take(3), bits.take(5)
        if kind == 7:
            self._numbering = _h264_numbering(bits)
        if kind not in (1, 5) or not self._numbering:
            return None
        bits.skip(3)
        before, number = self._last, bits.take(self._numbering.bits)  # frame_num, 7.4.3
        self._last = number if is_reference else number - 1
        if kind == 5 or before is None or not self._numbering.checked:
            return True
        step = (number - before) % (1 << self._numbering.bits)
        return step == 1 or (step == 0 and self._numbering.fields)

    def _hevc(self, bits: _Bits) -> bool | None:
        kind, _layers = bits.take(7), bits.take(9)
        if kind == 33:
            self._numbering = _hevc_numbering(bits)
        elif kind == 34:  # 7.3.2.3
            bits.skip(2)
            self._flags_after, self._flags_before = bits.take(2) & 1, bits.take(3)
        if kind >= 32 or not self._numbering:
            return None
        if not bits.take(1):  # The picture's first slice is gone. 7.3.6.1
            return False
        is_entry = 16 <= kind <= 23
        for flags in (is_entry, self._flags_before):
            bits.take(flags)
            bits.skip(1)
        bits.take(self._flags_after)
        before, self._last = self._last, 0 if kind in (19, 20) else bits.take(self._numbering.bits)
        if is_entry or before is None or not self._numbering.checked:
            return True
        step = (self._last - before) % (1 << self._numbering.bits)
        self._step = min(self._step, step or 1)  # Encoders count pictures in ones or in twos.
        return step == self._step


def _h264_numbering(bits: _Bits) -> _Numbering:
    """7.3.2.1.1"""
    profile = bits.take(24) >> 16
    bits.skip(1)
    if profile in _WITH_CHROMA_FORMAT:
        full_chroma = bits.number() == 3
        bits.take(full_chroma)
        bits.skip(2)
        for index in range((12 if full_chroma else 8) * (bits.take(2) & 1)):
            if bits.take(1):
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    width, order = bits.number() + 4, bits.number()
    if order == 0:
        bits.skip(1)
    elif order == 1:
        bits.take(1)
        bits.skip(2)
        bits.skip(bits.number())
    bits.skip(1)
    gaps_allowed = bits.take(1)
    bits.skip(2)
    return _Numbering(width, not gaps_allowed, fields=not bits.take(1))


def _skip_scaling_list(bits: _Bits, length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.number()
        if not (scale := (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256):
            return


def _hevc_numbering(bits: _Bits) -> _Numbering:
    """7.3.2.2. The picture order count only shows a gap where frames come in the order of showing."""
    layers = bits.take(8) >> 1 & 7
    bits.take(96)
    present = [bits.take(2) for _ in range(8 * bool(layers))][:layers]
    bits.take(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))
    bits.skip(1)
    bits.take(bits.number() == 3)
    bits.skip(2)
    bits.skip(4 * bits.take(1) + 2)
    width = bits.number() + 4
    bits.skip(3 * layers * bits.take(1) + 1)
    return _Numbering(width, not bits.number())
