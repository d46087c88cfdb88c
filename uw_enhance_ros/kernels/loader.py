"""Chooses between a compiled pixel loop and its NumPy/OpenCV twin."""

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
F = TypeVar("F", bound=Callable[..., Array])


def _load() -> ModuleType | None:
    if os.environ.get("UW_ENHANCE_KERNELS") == "numpy":
        return None
    try:
        return importlib.import_module("uw_enhance_ros.kernels._kernels")
    except ImportError:
        return None


_compiled = _load()
_threads = contextvars.ContextVar("threads", default=0)

IN_USE: str = f"c-{_compiled.INSTRUCTIONS}" if _compiled else "numpy"


class threads:
    """Split rows across `count` threads within this block; 0 is as many as OpenCV uses."""

    def __init__(self, count: int) -> None:
        self._count = count or cv2.getNumThreads()

    def __enter__(self) -> None:
        self._token = _threads.set(self._count)

    def __exit__(self, *_: object) -> None:
        _threads.reset(self._token)


def like_first(first: Array, *_: Any) -> Array:
    return np.empty_like(first)


def kernel(result: Callable[..., Array] = like_first) -> Callable[[F], F]:
    """Replace a function by the C loop of the same name, where the extension was built.

    The function's arguments are arrays, then numbers. `result` takes the same arguments and
    allocates what the loop fills. The function itself stays at hand as `__wrapped__`.
    """

    def decorate(twin: F) -> F:
        if _compiled is None:
            return twin
        loop = getattr(_compiled, twin.__name__)

        @functools.wraps(twin)
        def call(*arguments: Any) -> Array:
            count, out = _threads.get() or cv2.getNumThreads(), result(*arguments)
            try:
                loop(count, out, *arguments)
            except ValueError:  # Arrays are nearly always contiguous, and asking each costs as much as a small loop.
                packed = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
                loop(count, out := result(*packed), *packed)
            return out

        return cast(F, call)

    return decorate
