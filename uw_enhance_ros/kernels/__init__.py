"""The C pixel loops in `c/`, called kernels, with their loader and thread pool. `c/kernel.h` explains the C side."""

from uw_enhance_ros.kernels.loader import IN_USE, kernel, threads

__all__ = ["IN_USE", "kernel", "threads"]
