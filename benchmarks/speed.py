"""Measures the time per frame of `Enhancer.process` on video, against a yardstick: OpenCV's CLAHE in Lab."""

import argparse
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable

import cv2
import numpy as np

from helpers.baselines import lab_clahe
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.report import Report
from uw_enhance_ros import METHODS, Enhancer
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.methods import names

CLIP_FRAMES = 9  # Played forwards and backwards they make 16 frames, in which each statistic is measured at least once.
ROUNDS = 7
FILTERS = ("noise_reduction", "snow_removal")  # Each is timed with the method none, which adds a frame copy.
MAX_FILTER_SHARE = 0.25  # The goal at 1080p

# Only ratios are compared with the docs, because times vary by a third from run to run.
COLUMNS = [
    Column("1 thread, ms"),
    Column("Share of yardstick", may_rise(relative=0.15, absolute=0.04)),
    Column("ns a pixel"),
    Column("2 threads, ms"),
    Column("Speed-up", may_fall(relative=0.3)),
]
BASELINES = {"frame copy": np.copy, "yardstick": lab_clahe}
SPEED_TABLES = {
    size: TableSpec(None if size == "720p" else "speed.md", [size], COLUMNS, baselines=list(BASELINES))
    for size in SIZES
}


def milliseconds(work: Callable[[np.ndarray], object], frames: list[np.ndarray]) -> list[float]:
    """Returns the time that `work` takes on each frame, after one call to warm it up."""
    work(frames[0])
    times_ms = []
    for frame in frames:
        start = time.perf_counter()
        work(frame)
        times_ms.append(1000 * (time.perf_counter() - start))
    return times_ms


def measure(report: Report, size: str, methods: list[str]) -> None:
    """Prints medians over the rounds of each round's mean, as some statistics are not measured on every frame.

    The candidates take turns and ratios are taken within a round, so that a busy moment affects all of them alike.
    """
    frames = sample_frames(SIZES[size], CLIP_FRAMES)
    frames += frames[-2:0:-1]  # The clip ends where it begins, so that no round starts with a cut.
    candidates = BASELINES | {method: Enhancer(method).process for method in methods}
    candidates |= {name: Enhancer(names.NONE, **{name: 1.0}).process for name in FILTERS}
    one_thread_ms: dict[str, list[float]] = defaultdict(list)
    two_threads_ms: dict[str, list[float]] = defaultdict(list)
    for _ in range(ROUNDS):
        for threads, times_ms in ((1, one_thread_ms), (2, two_threads_ms)):
            cv2.setNumThreads(threads)
            for name, work in candidates.items():
                times_ms[name].append(statistics.mean(milliseconds(work, frames)))

    table = report.table(SPEED_TABLES[size])
    width, height = SIZES[size]
    for name in candidates:
        median_ms = np.median(one_thread_ms[name])
        share = np.median(np.divide(one_thread_ms[name], one_thread_ms["yardstick"]))
        speed_up = np.median(np.divide(one_thread_ms[name], two_threads_ms[name]))
        table.add_row(
            name,
            f"{median_ms:.2f}",
            f"{share:.2f}",
            f"{1e6 * median_ms / (width * height):.1f}",
            f"{np.median(two_threads_ms[name]):.2f}",
            f"{speed_up:.2f}",
        )
        if name in FILTERS and size == "1080p":
            report.goal_at_most(f"{name} at 1080p, share of the yardstick", share, MAX_FILTER_SHARE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["480p", "1080p", "4K"])
    parser.add_argument("--methods", nargs="+", choices=list(METHODS))
    parser.add_argument("--library", action="store_true", help="leave the allocator as a host program would")
    arguments = parser.parse_args()
    if not arguments.library:
        allocator.reuse_frames()
    report = Report("Speed", comparable=not arguments.library)
    for size in arguments.sizes:
        measure(report, size, arguments.methods or list(names.ENHANCING if size == "480p" else names.MAIN))
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
