"""The C loops in `c/`, their loader and their thread pool."""

from uw_enhance_ros.kernels.loader import IN_USE, kernel, threads

__all__ = ["IN_USE", "kernel", "threads"]
