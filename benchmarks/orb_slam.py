"""Measures ORB-SLAM3 on the reef clip behind drawn veils, and ORB matches on a series of real turbidity.

ORB-SLAM3 is not deterministic, and a run in a hard case tracks either most of the frames or none. So each figure is a
mean over several runs.
"""

import argparse
import functools
import importlib.util
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from helpers import measures, orb_slam, tracks, vehicle_measures
from helpers.degradations import Veil
from helpers.documented import TableSpec, may_fall
from helpers.footage import data_path
from helpers.processes import worker_pool
from helpers.report import Report
from trackers import CANDIDATES, candidate_columns, still_enhancer, video_enhancer
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.metrics.features import detect, verified_matches

RUNS = 3  # Each starts one frame later than the one before.
GREEN = (110, 140, 60)
VEILS = {
    "clear": None,
    "moderate": Veil(0.10, 0.25, GREEN, noise=2),
    "heavy": Veil(0.04, 0.12, GREEN, noise=2),
    "noisy": Veil(0.10, 0.22, GREEN, noise=4),
    "very noisy": Veil(0.15, 0.30, GREEN, noise=6),
    "demosaiced noise": Veil(0.10, 0.25, GREEN, noise=3, is_demosaiced=True),
    "dense, with little noise": Veil(0.03, 0.07, GREEN, noise=1),
    "blue": Veil(0.06, 0.15, (150, 110, 30), noise=3),
    "brown, densest below": Veil(0.25, 0.08, (60, 110, 130), noise=3),
    "dark": Veil(0.08, 0.15, (30, 40, 20), noise=3),
    "demosaiced, densest below": Veil(0.30, 0.15, (140, 120, 50), noise=4.5, is_demosaiced=True),
}
GOALS = {"clear": {"slam": 93, "auto": 93}, "moderate": {"slam": 93, "auto": 85}}  # Percent
GOALS_IN_OTHER_VEILS = {"slam": 90, "auto": 85}
GRADES = (0, 6, 10, 13, 16, 18)  # Of the 20 in the turbidity series
MAX_MATCH_ERROR_PX = 3

TRACKED_TABLE = TableSpec("trackers.md", ["Frames tracked, %"], candidate_columns(may_fall(absolute=10)))
TURBIDITY_TABLE = TableSpec(
    "trackers.md", ["True matches, at grade"], candidate_columns(may_fall(relative=0.1, absolute=5))
)


def tracked_percents(vocabulary: Path, veil: Veil | None) -> dict[str, float]:
    """Returns the percentage of frames tracked for each candidate."""
    clear, rate = tracks.thinned(data_path("video/reef.mp4"))
    frames = veil.draw(clear) if veil else clear
    percents = {}
    for name in CANDIDATES:
        greys = list(map(grey, vehicle_measures.played(video_enhancer(name), frames, rate)))
        runs = [orb_slam.tracked_percent(greys[run:], float(rate), vocabulary) for run in range(RUNS)]
        percents[name] = float(np.mean(runs))
    return percents


def measure_tracking(report: Report, vocabulary: Path, labels: list[str]) -> None:
    table = report.table(TRACKED_TABLE)
    with worker_pool() as pool:
        results = pool.map(functools.partial(tracked_percents, vocabulary), [VEILS[label] for label in labels])
        for label, percents in zip(labels, results, strict=True):
            table.add_row(label, *(f"{percent:.0f}" for percent in percents.values()))
            for name, goal in GOALS.get(label, GOALS_IN_OTHER_VEILS).items():
                report.goal_at_least(f"{label}, {name}, % of frames tracked", percents[name], goal)


@functools.cache
def turbidity_series() -> list[np.ndarray]:
    paths = sorted(data_path("turbidity").iterdir())
    return [vehicle_measures.shrink_to_width(cv2.imread(str(path))) for path in paths]


def true_matches(enhance: measures.StillEnhancer, grade: int) -> int:
    """Counts the ORB matches between one grade and the next. The camera stood still, so true ones do not move."""
    points = verified_matches(*(detect(enhance(frame)) for frame in turbidity_series()[grade : grade + 2]))
    return int((np.linalg.norm(points[:, 0] - points[:, 1], axis=1) <= MAX_MATCH_ERROR_PX).sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--veils", nargs="+", choices=list(VEILS), default=list(VEILS))
    veils = parser.parse_args().veils
    measures.require_data("ORB-SLAM3 is not measured")
    report = Report("ORB-SLAM3")
    table = report.table(TURBIDITY_TABLE)
    for grade in GRADES:
        table.add_row(grade, *(true_matches(still_enhancer(name), grade) for name in CANDIDATES))

    if importlib.util.find_spec("pyorbslam3"):
        with tempfile.NamedTemporaryFile(suffix=".txt") as vocabulary:
            orb_slam.write_vocabulary(Path(vocabulary.name))
            measure_tracking(report, Path(vocabulary.name), veils)
    else:
        print("\nORB-SLAM3 is not run, because pyorbslam3 is not installed. `make bench` installs it where it can.")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
