"""Loads the C extension, and swaps its loops in for their NumPy fallbacks.

The extension is optional. Without it, each function under `@kernel` runs as it is written. The environment variable
UW_ENHANCE_KERNELS overrides the choice: "numpy" takes the fallbacks, and "portable" takes the C loops without AVX2.
"""

import contextvars
import functools
import importlib
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Array])


def _load_extension() -> ModuleType | None:
    if os.environ.get("UW_ENHANCE_KERNELS") == "numpy":
        return None
    try:
        return importlib.import_module("uw_enhance_ros.kernels._kernels")
    except ImportError:
        return None


_extension = _load_extension()
_thread_count = contextvars.ContextVar("thread_count", default=0)

IN_USE: str = f"c-{_extension.INSTRUCTIONS}" if _extension else "numpy"  # Such as "c-avx2", for the diagnostics.


class threads:
    """A context in which kernels split their rows across up to `count` threads. 0 is as many as OpenCV uses."""

    def __init__(self, count: int) -> None:
        self._count = count or cv2.getNumThreads()

    def __enter__(self) -> None:
        self._token = _thread_count.set(self._count)

    def __exit__(self, *_: object) -> None:
        _thread_count.reset(self._token)


def _allocate_like_first(first: Array, *_: Any) -> Array:
    return np.empty_like(first)


def kernel(allocate: Callable[..., Array] = _allocate_like_first) -> Callable[[Function], Function]:
    """Replace the decorated function by the C loop of the same name, if the extension is in use.

    Its arguments are positional: arrays, numbers and named tuples of numbers. `allocate` takes the same arguments, and
    returns the empty array that the loop fills. The NumPy fallback stays available as `__wrapped__`.
    """

    def decorate(fallback: Function) -> Function:
        if _extension is None:
            return fallback
        loop = getattr(_extension, fallback.__name__)

        @functools.wraps(fallback)
        def call(*arguments: Any) -> Array:
            count = _thread_count.get() or cv2.getNumThreads()
            result = allocate(*arguments)
            try:
                loop(count, result, *arguments)
            except ValueError:
                # The loop refuses strided arrays. They are rare, and checking for them costs as much as a small loop.
                contiguous = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
                result = allocate(*contiguous)
                loop(count, result, *contiguous)
            return result

        return cast(Function, call)

    return decorate
