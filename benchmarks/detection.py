"""Trains a small detector on raw frames, on enhanced ones and on both, and scores it on each kind of frame.

It needs the extra `detection`. The backbone's weights, 47 MB, are downloaded from Hugging Face on the first run.
"""

import argparse
import functools
import itertools
import sys

import numpy as np
import torch

from helpers import baselines, detector, labelled, measures
from helpers.documented import Column, TableSpec, may_fall
from helpers.processes import worker_pool
from helpers.report import Report
from uw_enhance_ros import enhance

PREPROCESSING = {
    "raw": lambda frame: frame,
    "auto": functools.partial(enhance, method="auto"),
    "slam": functools.partial(enhance, method="slam"),
    "CLAHE in Lab": baselines.lab_clahe,
}
# The kinds of frame that a detector is tested on, by those that it is trained on
TRIALS = {("raw",): tuple(PREPROCESSING), ("auto",): ("raw", "auto"), ("raw", "auto"): ("raw", "auto")}
DEFAULT_SEEDS = 3

TABLE = TableSpec(
    "quality.md",
    ["Trained on", "Tested on"],
    [Column("mAP50, %", may_fall(absolute=3)), Column("Lowest / highest seed")],
)


@functools.cache
def features(kind: str, mirrored: bool) -> torch.Tensor:
    """Each frame is enhanced on its own. Mirroring is the only augmentation."""
    processed = (PREPROCESSING[kind](frame.pixels) for frame in labelled.frames())
    return torch.stack([detector.features(frame[:, ::-1] if mirrored else frame) for frame in processed])


@functools.cache
def targets(mirrored: bool) -> torch.Tensor:
    stack = []
    for frame in labelled.frames():
        boxes = frame.boxes.copy()
        if mirrored:
            boxes[:, 0] = frame.pixels.shape[1] - boxes[:, 0] - boxes[:, 2]
        stack.append(detector.targets(boxes, frame.classes, features("raw", False).shape[2:]))
    return torch.stack(stack)


def run_fold(trained_on: tuple[str, ...], seed: int, fold: int) -> dict[str, list[np.ndarray]]:
    """Returns the detections in each frame of the fold, by the kind of frame."""
    torch.set_num_threads(1)
    training, test = labelled.split(np.array([frame.number for frame in labelled.frames()]), fold)
    variants = list(itertools.product(trained_on, (False, True)))
    inputs = torch.cat([features(kind, mirrored)[training] for kind, mirrored in variants])
    head = detector.train(inputs, torch.cat([targets(mirrored)[training] for _, mirrored in variants]), seed)
    return {kind: [detector.detect(head, each) for each in features(kind, False)[test]] for kind in TRIALS[trained_on]}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=DEFAULT_SEEDS, help="trainings of each detector")
    seeds = parser.parse_args().seeds
    measures.require_data("Detection is not measured")
    report = Report("Detection", comparable=seeds == DEFAULT_SEEDS)
    table = report.table(TABLE)
    with worker_pool() as pool:
        runs = {
            (trained_on, seed): [pool.submit(run_fold, trained_on, seed, fold) for fold in range(labelled.FOLDS)]
            for trained_on, seed in itertools.product(TRIALS, range(seeds))
        }
        for trained_on, kinds in TRIALS.items():
            for kind in kinds:
                scores = []
                for seed in range(seeds):  # Together, the folds hold each frame once, in order.
                    detections = [each for fold in runs[trained_on, seed] for each in fold.result()[kind]]
                    scores.append(detector.map50(labelled.frames(), detections))
                spread = f"{min(scores):.1f} / {max(scores):.1f}"
                table.add_row(" and ".join(trained_on), kind, f"{np.mean(scores):.1f}", spread)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
