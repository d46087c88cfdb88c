"""Time per frame of Enhancer.process, against Lab CLAHE in the same run."""

import argparse
import statistics
import time
from collections.abc import Callable

import cv2
import numpy as np

from helpers.common import SIZES, clip, columns, heading, row
from uw_enhance_ros import METHODS, Enhancer
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.methods import names

FRAMES, ROUNDS = 9, 7  # There and back makes 16 frames, in which every statistic is measured at least once.


def yardstick(frame: np.ndarray) -> np.ndarray:
    """What a user would write instead."""
    lab = cv2.cvtColor(frame, cv2.COLOR_BGR2Lab)
    lab[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(lab[..., 0])
    return cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)


def milliseconds(work: Callable[[np.ndarray], object], frames: list[np.ndarray]) -> list[float]:
    work(frames[0])
    times = []
    for frame in frames:
        start = time.perf_counter()
        work(frame)
        times.append(1000 * (time.perf_counter() - start))
    return times


def measure(size: str, methods: list[str]) -> None:
    """Medians over rounds of each round's mean, as some statistics are not measured on every frame.

    Ratios are taken within a round, since a shared machine's pace changes from one to the next.
    """
    frames = clip(SIZES[size], FRAMES)
    frames += frames[-2:0:-1]  # There and back, so that no round begins with a cut.
    entrants = {"frame copy": np.copy, "yardstick": yardstick, **{m: Enhancer(m).process for m in methods}}
    times: dict[tuple[str, int], list[float]] = {}
    for _ in range(ROUNDS):  # In turns, so that a busy moment hits all alike.
        for threads in (1, 2):
            cv2.setNumThreads(threads)
            for name, work in entrants.items():
                times.setdefault((name, threads), []).append(statistics.mean(milliseconds(work, frames)))
    median = {key: statistics.median(values) for key, values in times.items()}
    columns(size, "1 thread, ms", "Share of yardstick", "ns a pixel", "2 threads, ms", "Speed-up")
    for name in entrants:
        one, two = median[name, 1], median[name, 2]
        share, gain = (np.median(np.divide(times[name, 1], times[key])) for key in (("yardstick", 1), (name, 2)))
        row(name, f"{one:.2f}", f"{share:.2f}", f"{3e6 * one / frames[0].size:.1f}", f"{two:.2f}", f"{gain:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["480p", "1080p", "4K"])
    parser.add_argument("--methods", nargs="+", choices=list(METHODS))
    parser.add_argument("--library", action="store_true", help="leave the allocator as a host program would")
    arguments = parser.parse_args()
    if not arguments.library:
        allocator.reuse_frames()
    heading("Speed")
    for size in arguments.sizes:
        measure(size, arguments.methods or list(METHODS if size == "480p" else names.WITH_NODE))
