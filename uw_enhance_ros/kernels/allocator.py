"""Sets up glibc's memory allocator for a process that handles frames. With another C library, this does nothing.

The settings hold for the whole process, so only the package's own executables make them. The heap of any other program
is left alone, and so is ours if the user has set a `MALLOC_*` variable or `GLIBC_TUNABLES`.
"""

import contextlib
import ctypes
import os

# The numbers of mallopt's options, from malloc.h
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

MMAP_THRESHOLD_BYTES = 32 << 20  # Smaller blocks come from the heap. This is glibc's maximum, and holds a 4K frame.
TRIM_THRESHOLD_BYTES = 160 << 20  # This much free memory may stay at the top of the heap: about six 4K frames.

_keeps_freed_frames = False  # Whether `reuse_frames` has taken effect in this process


def reuse_frames() -> None:
    """Keep freed frames in the heap.

    By default glibc returns each large block to the system, and the page faults of the next one then cost as much as a
    pass over the frame.
    """
    global _keeps_freed_frames
    _set_option(_M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES)
    _keeps_freed_frames = _set_option(_M_TRIM_THRESHOLD, TRIM_THRESHOLD_BYTES)


def use_one_arena() -> None:
    """Let all threads share one heap. Otherwise each has its own, which keeps the frames that the thread has freed."""
    _set_option(_M_ARENA_MAX, 1)


def release_kept_frames() -> None:
    """Return to the system the free memory that `reuse_frames` has kept. Without that call, this does nothing.

    It is for the moment when much memory has become useless, since the next frame has to fault its pages in again.
    """
    if _keeps_freed_frames:
        ctypes.CDLL(None).malloc_trim(0)


def _set_option(option: int, value: int) -> bool:
    """Return whether the option was set."""
    if not any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ):
        with contextlib.suppress(AttributeError):
            return bool(ctypes.CDLL(None).mallopt(option, value))
    return False
