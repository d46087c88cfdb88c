"""Tunes glibc's allocator for frames. With another C library, or the user's own settings, it does nothing.

Only our own executables may change its settings: they hold for the whole process.
"""

import contextlib
import ctypes
import os
import time

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_LOOK, _LONGEST = 1.0, 30.0  # Seconds between two looks at the memory, and until a new level is put to the test
_GROWTH = 1 << 20  # Bytes


def reuse_frames() -> None:
    """glibc hands freed frames back to the system, and faulting them in again costs as much as a pass."""
    _set(_MMAP_THRESHOLD, 32 << 20)  # Its limit, which a 4K frame is within.
    _set(_TRIM_THRESHOLD, 160 << 20)


def use_one_arena() -> None:
    """Otherwise each thread has a heap, which keeps the frames that it has freed."""
    _set(_ARENA_MAX, 1)


def release() -> None:
    """Give back what is free now, such as the working memory of a method that is no longer in use."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Tidier:
    """Gives back what a burst of frames has taken.

    It leaves a steady stream's memory: faulting that in again can make a frame late enough to cost the next.
    """

    def __init__(self) -> None:
        self._looked_at = self._released_at = time.monotonic()
        self._settled: int | None = None
        self._earlier, self._moved = 0, False  # The level before the last release, and whether it has been left since

    def tend(self) -> None:
        """Call it several times a second."""
        if (now := time.monotonic()) < self._looked_at + _LOOK:
            return
        self._looked_at, used = now, _private_bytes()
        self._moved |= abs(used - self._earlier) > _GROWTH
        if self._settled is None:
            self._settled = used
        elif used > self._settled + _GROWTH or (self._moved and now > self._released_at + _LONGEST):
            release()
            self._earlier, self._moved = self._settled, False
            self._settled, self._released_at = None, now


def _private_bytes() -> int:
    with contextlib.suppress(OSError), open("/proc/self/statm") as pages:
        _, resident, shared, *_ = map(int, pages.read().split())
        return (resident - shared) * os.sysconf("SC_PAGE_SIZE")
    return 0


def _set(option: int, value: int) -> None:
    if not any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ):
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).mallopt(option, value)
