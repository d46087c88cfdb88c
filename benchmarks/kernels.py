"""Each C loop against its NumPy twin, at 1080p on one thread."""

import statistics
import sys
from pathlib import Path

import cv2
import numpy as np

from helpers.common import SIZES, clip, columns, heading, row
from speed import milliseconds

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.kernel_cases import cases

if __name__ == "__main__":
    cv2.setNumThreads(1)
    heading("Kernels")
    columns("Kernel", "C, ms", "Twin, ms", "Times faster")
    for kernel, arguments in cases(clip(SIZES["1080p"], 1)[0], np.random.RandomState(0), usual=True).items():
        forms = kernel, getattr(kernel, "__wrapped__", kernel)
        c, twin = (statistics.median(milliseconds(lambda a, f=f: f(*a), [arguments] * 7)) for f in forms)
        row(kernel.__name__, f"{c:.1f}", f"{twin:.1f}", f"{twin / c:.1f}")
