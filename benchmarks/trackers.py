"""KLT, COLMAP and marker detectors on raw, CLAHE, auto and slam frames. Ends with 1 if slam falls short."""

import argparse
import functools
import itertools
import sys
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from helpers import markers, tracks
from helpers import measures as m
from helpers.common import columns, heading, row, workers
from helpers.vehicle_measures import Still, clip_paths
from uw_enhance_ros import enhance

NAMES = ("raw", "CLAHE", "auto", "slam")
PEERS = {"raw": lambda frame, _stamp=0: frame, "CLAHE": functools.partial(m.grey_clahe, clip=3)}
TURBIDITIES, SEEDS = (1.0, 2.0, 3.0), 3
CONTRASTS, MARKERS = (6, 9, 12, 18, 24, 48), 189


def moving(name: str) -> m.Process:
    return PEERS.get(name) or m.video(name)


def still(name: str) -> Still:
    return PEERS.get(name) or functools.partial(enhance, method=name)


def _on_clip(path: Path) -> list[float]:
    return [tracks.klt(moving(name), *tracks.thinned(path)) for name in NAMES]


def klt(pool: Executor) -> bool:
    columns("KLT tracks", *NAMES)
    counts = np.array(list(pool.map(_on_clip, clip_paths())))
    for path, each in zip(clip_paths(), counts, strict=True):
        row(path.stem, *(f"{count:.1f}" for count in each))
    means = np.exp(np.log(counts / counts[:, 1:2]).mean(0))
    worst = (counts / counts[:, :2].max(1, keepdims=True)).min(0)
    row("Geometric mean, over CLAHE", *(f"{mean:.3f}" for mean in means))
    row("Worst, over the better of raw and CLAHE", *(f"{share:.2f}" for share in worst))
    return means[-1] >= 1.15 and worst[-1] >= 0.95


def _on_dive(case: tuple[float, int]) -> list[tracks.Course]:
    return [tracks.course(moving(name), *case) for name in NAMES]


def path(pool: Executor) -> bool:
    columns("Tracks / wrong, % / path error, %", *NAMES)
    courses = np.array(list(pool.map(_on_dive, itertools.product(TURBIDITIES, range(SEEDS)))))
    medians = np.median(courses.reshape(len(TURBIDITIES), SEEDS, len(NAMES), -1), 1)
    for turbidity, each in zip(TURBIDITIES, medians, strict=True):
        row(f"Turbidity {turbidity:g}", *("{:.0f} / {:.1f} / {:.2f}".format(*course) for course in each))
    return bool((medians[:, -1, 1:] <= medians[:, :2, 1:].min(1)).all())


def _on_markers(case: tuple[str, int]) -> list[list[float]]:
    kind = markers.KINDS[case[0]]
    scenes = markers.scenes(kind, case[1], MARKERS)
    return [[markers.corner_error(still(name), kind, *scene) for name in NAMES] for scene in scenes]


def docking(pool: Executor) -> bool:
    columns(f"Found of {MARKERS}", "Contrast", *NAMES, "Corner error, px: best other", "slam")
    cases, good = list(itertools.product(markers.KINDS, CONTRASTS)), True
    for case, errors in zip(cases, map(np.array, pool.map(_on_markers, cases)), strict=True):
        found = np.isfinite(errors).sum(0)
        pair = errors[:, [found[:-1].argmax(), -1]]
        theirs, ours = np.median(pair[np.isfinite(pair).all(1)], 0)
        row(*case, *found, f"{theirs:.2f}", f"{ours:.2f}")
        good &= found[-1] >= found.max() and ours <= theirs
    return good


def _on_frames(case: tuple[str, str]) -> tuple[float, float]:
    from helpers import structure

    return structure.reconstruct(still(case[1]), case[0], SEEDS)


def colmap(pool: Executor) -> bool:
    columns("COLMAP: images / error, px", *NAMES)
    sets = ("survey", "rov", "pool")
    models = np.reshape(list(pool.map(_on_frames, itertools.product(sets, NAMES))), (len(sets), len(NAMES), 2))
    for name, each in zip(sets, models, strict=True):
        row(name, *("{:.0f} / {:.2f}".format(*model) for model in each))
    return bool(((models[:, -1, 0] >= models[:, 1, 0]) & ~(models[:, -1, 1] > 1.1 * models[:, 1, 1])).all())


def main() -> int:
    parts = {part.__name__: part for part in (klt, path, docking, colmap)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args().only
    m.require_data("Trackers are not measured")
    heading("Trackers")
    with workers() as pool:
        short = [name for name in chosen if not parts[name](pool)]
    print(f"\nslam falls short in: {', '.join(short)}." if short else "\nslam meets every target.")
    return int(bool(short))


if __name__ == "__main__":
    sys.exit(main())
