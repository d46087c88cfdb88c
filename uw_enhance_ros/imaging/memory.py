"""Tells a lack of memory from a fault of the data. OpenCV, Pillow and FFmpeg often report the one as the other."""

import errno
import mmap

import cv2

_THREAD_FAILURE = "can't start new thread"  # Python's words when there is no room for a thread's stack


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, cv2.error):
        return getattr(error, "code", 0) == cv2.Error.StsNoMem or "bad_alloc" in str(error)
    is_thread_failure = isinstance(error, RuntimeError) and _THREAD_FAILURE in str(error)
    return isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM or is_thread_failure


def require(byte_count: int) -> None:
    """Raise MemoryError unless so many bytes could be allocated now. Call this after a failure that names no cause."""
    try:
        mmap.mmap(-1, max(byte_count, 1), flags=mmap.MAP_PRIVATE).close()  # No page is touched.
    except (OSError, OverflowError):
        raise MemoryError from None
