"""Frames and tables for the benchmarks."""

import itertools
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros import kernels
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation.dive import Dive

DATA = Path(os.environ["UW_ENHANCE_TEST_DATA"]) if os.environ.get("UW_ENHANCE_TEST_DATA") else None
SIZES = {"480p": (640, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}


def clip(size: tuple[int, int], count: int) -> list[np.ndarray]:
    """Consecutive frames of the reef clip, or of the simulated dive where there is no real data."""
    frames = open_footage(DATA / "video/reef.mp4").frames() if DATA else map(Dive(1280, 720).frame, range(count))
    how = cv2.INTER_AREA if size[0] < 1280 else cv2.INTER_CUBIC
    return [cv2.resize(frame, size, interpolation=how) for frame in itertools.islice(frames, count)]


def heading(title: str) -> None:
    footage = "real footage" if DATA else "the simulated dive, as UW_ENHANCE_TEST_DATA is unset"
    print(f"\n## {title}\n\n{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, ", end="")
    print(f"NumPy {np.__version__}, OpenCV {cv2.__version__}, kernels {kernels.IN_USE}, on {footage}.")


def columns(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def workers() -> ProcessPoolExecutor:
    """Spawned: a forked one would inherit the locks of OpenCV's threads, and could hang."""
    return ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), cv2.setNumThreads, (1,))


def table(titles: list[str], measure, names: list) -> None:
    columns(*titles)
    with workers() as pool:
        for name, cells in zip(names, pool.map(measure, names), strict=True):
            row(name, *cells)
