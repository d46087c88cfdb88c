"""Tunes glibc's allocator for frames. With another C library, or the user's own settings, it does nothing."""

import contextlib
import ctypes
import os

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_frames() -> None:
    """glibc hands freed frames back to the system, and faulting them in again costs as much as a pass."""
    _set(_MMAP_THRESHOLD, 32 << 20)  # Its limit, which a 4K frame is within.
    _set(_TRIM_THRESHOLD, 160 << 20)


def share_between_threads() -> None:
    """Otherwise each thread has a heap, which keeps the frames that it has freed."""
    _set(_ARENA_MAX, 1)


def release() -> None:
    """Give back what is free now, such as the working memory of a method that is no longer in use."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _set(option: int, value: int) -> None:
    if not any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ):
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).mallopt(option, value)
