"""Runs monocular ORB-SLAM3 over the frames in a folder that `helpers.orb_slam` has prepared, and saves its states.

It is a program of its own, because the wheel brings its own copy of OpenCV, and a crash in it must not end a benchmark.
"""

import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pyorbslam3

POLL_S = 0.004  # A little longer than the mapper sleeps between two looks at its queue
IDLE_POLLS = 2


def wait_for_mapper() -> None:
    """Waits until the other threads have nothing to do, so that the machine's speed hardly changes the result."""
    others = [psutil.Process(each.id) for each in psutil.Process().threads() if each.id != threading.get_native_id()]
    idle_polls = 0
    while idle_polls < IDLE_POLLS:
        time.sleep(POLL_S)
        is_busy = any(thread.is_running() and thread.status() == psutil.STATUS_RUNNING for thread in others)
        idle_polls = 0 if is_busy else idle_polls + 1


def main(folder: Path, vocabulary: Path, rate: float) -> None:
    is_tracked = []
    with pyorbslam3.Slam(vocabulary, folder / "settings.yaml", pyorbslam3.Sensor.MONOCULAR) as slam:
        for number, frame in enumerate(np.load(folder / "frames.npy")):
            is_tracked.append(slam.track_monocular(frame, number / rate).state == pyorbslam3.TrackingState.OK)
            wait_for_mapper()
        np.save(folder / "is_tracked.npy", is_tracked)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
