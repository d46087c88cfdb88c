"""Starts child processes for the benchmarks, and measures their memory."""

import contextlib
import multiprocessing
import subprocess
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cv2
import psutil


@contextlib.contextmanager
def running(command: list[str], **popen_options: Any) -> Iterator[subprocess.Popen]:
    """Runs a command for the length of the block, then terminates it and waits for it."""
    with subprocess.Popen(command, **popen_options) as process:
        try:
            yield process
        finally:
            process.terminate()


def private_memory_mb(process: psutil.Process) -> float:
    """Returns the resident memory that is neither shared nor backed by a file, which is where a leak shows.

    The whole resident size also counts each page that the process has touched in DDS's shared-memory segments. Those
    are allocated in full at the start, so that figure can rise for an hour although no memory is lost.
    """
    memory = process.memory_info()
    return (memory.rss - memory.shared) / 1e6


def worker_pool() -> ProcessPoolExecutor:
    """Returns a pool with one single-threaded worker for each core.

    The workers are spawned, since a forked one would inherit the locks of OpenCV's threads and could hang.
    """
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(mp_context=context, initializer=cv2.setNumThreads, initargs=(1,))
