"""Measures each C kernel against its NumPy fallback, on one thread, with the arguments that a 1080p frame leads to."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import cv2

from helpers.documented import Column, TableSpec
from helpers.footage import SIZES, sample_frames
from helpers.report import Report
from uw_enhance_ros import kernels
from uw_enhance_ros.kernels import allocator

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.kernel_cases import KERNELS, arguments_for

ROUNDS = 7
MIN_ROUND_SECONDS = 0.005  # A short kernel is called repeatedly for this long, so that the clock's cost does not count.
MIN_SPEED_UP = 1.5  # The goal for every kernel, from CONTRIBUTING.md.
TABLE = TableSpec(None, ["Kernel"], [Column("C, ms"), Column("NumPy, ms"), Column("Speed-up")])


def cpu_milliseconds(function: Callable[..., object], arguments: tuple[object, ...]) -> float:
    """Returns the CPU time of one call."""
    calls = 0
    start = time.process_time()
    while (elapsed := time.process_time() - start) < MIN_ROUND_SECONDS:
        function(*arguments)
        calls += 1
    return 1000 * elapsed / calls


def main() -> int:
    if kernels.IN_USE == "numpy":
        print("The C extension is not in use, so there is nothing to compare.")
        return 0
    allocator.reuse_frames()
    cv2.setNumThreads(1)
    (frame,) = sample_frames(SIZES["1080p"], 1)
    report = Report("Kernels")
    table = report.table(TABLE)
    speed_ups = {}
    for name, kernel in KERNELS.items():
        arguments = arguments_for(name, frame, typical=True)
        # The two take turns, so that a busy moment affects both alike.
        rounds = [[cpu_milliseconds(form, arguments) for form in (kernel, kernel.__wrapped__)] for _ in range(ROUNDS)]
        c_ms, numpy_ms = (statistics.median(times) for times in zip(*rounds, strict=True))
        speed_ups[name] = numpy_ms / c_ms
        table.add_row(name, f"{c_ms:.3f}", f"{numpy_ms:.3f}", f"{speed_ups[name]:.1f}")
    weakest = min(speed_ups, key=speed_ups.__getitem__)
    report.goal_at_least(f"The lowest speed-up, of {weakest}", speed_ups[weakest], MIN_SPEED_UP)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
