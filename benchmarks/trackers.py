"""Measures ORB matches, KLT tracking, odometry, markers and COLMAP on raw frames and after CLAHE, auto and slam.

The goals are slam's: it should do at least as well as the others. The figures are deterministic, but one changed pixel
can change what RANSAC draws, so their tolerances leave room for other processors and library versions.
"""

import argparse
import functools
import itertools
import sys
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from helpers import labelled, markers, measures, tracks
from helpers.documented import Column, TableSpec, Tolerance, may_fall, may_rise
from helpers.processes import worker_pool
from helpers.report import Report
from helpers.vehicle_measures import clip_paths
from uw_enhance_ros import enhance

BASELINES = {
    "raw": lambda frame, _stamp=0: frame,
    "CLAHE": functools.partial(measures.grey_clahe, clip=3),  # As VINS-Fusion has it
}
CANDIDATES = ("raw", "CLAHE", "auto", "slam")
RAW, CLAHE, AUTO, SLAM = range(len(CANDIDATES))  # Indices into the arrays of results
TURBIDITIES = (1.0, 2.0, 3.0)
SEEDS = 3  # Simulated seabeds, and runs of COLMAP
CONTRASTS = (6, 9, 12, 18, 24, 48)  # Levels between a marker's black and white
MARKER_COUNT = 189
MIN_MATCHES = 30  # Roughly what a SLAM system needs to place a frame
COLMAP_SETS = ("survey", "rov", "pool")


def candidate_columns(*tolerances: Tolerance) -> list[Column]:
    """Returns a column for each candidate. The baselines do not depend on our code, and are not compared."""
    return [Column(name) if name in BASELINES else Column(name, *tolerances) for name in CANDIDATES]


KLT_TABLE = TableSpec("trackers.md", ["KLT tracks"], candidate_columns(may_fall(relative=0.05)))
HELD_OUT_TABLE = TableSpec("trackers.md", ["ORB matches"], candidate_columns(may_fall(relative=0.05, absolute=1)))
ODOMETRY_TABLE = TableSpec(
    "trackers.md",
    ["Tracks / wrong, % / path error, %"],
    candidate_columns(may_fall(relative=0.05), may_rise(relative=0.2), may_rise(relative=0.2, absolute=0.02)),
)
MARKER_TABLE = TableSpec(
    "trackers.md",
    [f"Found of {MARKER_COUNT}", "Contrast"],
    [
        *candidate_columns(may_fall(absolute=3)),
        Column("Corner error, px: best other"),
        Column("Corner error, px: slam", may_rise(absolute=0.03)),
    ],
)
COLMAP_TABLE = TableSpec(
    "trackers.md", ["COLMAP: images / error, px"], candidate_columns(may_fall(absolute=2), may_rise(relative=0.1))
)


def video_enhancer(name: str) -> measures.VideoEnhancer:
    return BASELINES.get(name) or measures.video(name)


def still_enhancer(name: str) -> measures.StillEnhancer:
    return BASELINES.get(name) or functools.partial(enhance, method=name)


def count_held_out_matches(name: str) -> list[int]:
    frame_pairs = itertools.pairwise(labelled.frames())
    neighbours = [(first.pixels, second.pixels) for first, second in frame_pairs if second.number == first.number + 1]
    return measures.matches_of_pairs(still_enhancer(name), neighbours)


def measure_held_out(report: Report, pool: Executor) -> None:
    table = report.table(HELD_OUT_TABLE)
    counts = np.array(list(pool.map(count_held_out_matches, CANDIDATES)))  # Shape (candidates, pairs)
    table.add_row(f"Mean of {counts.shape[1]} pairs", *(f"{mean:.0f}" for mean in counts.mean(axis=1)))
    table.add_row(f"Pairs with {MIN_MATCHES} or more", *(counts >= MIN_MATCHES).sum(axis=1))


def count_tracks(path: Path) -> list[float]:
    frames, rate = tracks.thinned(path)
    return [tracks.klt(video_enhancer(name), frames, rate) for name in CANDIDATES]


def measure_klt(report: Report, pool: Executor) -> None:
    table = report.table(KLT_TABLE)
    counts = np.array(list(pool.map(count_tracks, clip_paths())))  # Shape (clips, candidates)
    for path, clip_counts in zip(clip_paths(), counts, strict=True):
        table.add_row(path.stem, *(f"{count:.1f}" for count in clip_counts))
    log_ratios = np.log(counts / counts[:, [CLAHE]])
    halves = {"tuning clips": log_ratios[::2], "other clips": log_ratios[1::2]}
    for half, of_half in halves.items():
        mean_ratios = np.exp(of_half.mean(axis=0))
        table.add_row(f"Geometric mean of the {half}, over CLAHE", *(f"{ratio:.3f}" for ratio in mean_ratios))
        report.goal_at_least(f"KLT tracks over CLAHE's, {half}", mean_ratios[SLAM], 1.15)
    worst_ratios = (counts / counts[:, [RAW, CLAHE]].max(axis=1, keepdims=True)).min(axis=0)
    table.add_row("Worst, over the better of raw and CLAHE", *(f"{ratio:.2f}" for ratio in worst_ratios))
    report.goal_at_least("KLT tracks over the better baseline's, worst clip", worst_ratios[SLAM], 0.95)


def run_odometry(turbidity: float, seed: int) -> list[tracks.Course]:
    return [tracks.course(video_enhancer(name), turbidity, seed) for name in CANDIDATES]


def measure_odometry(report: Report, pool: Executor) -> None:
    table = report.table(ODOMETRY_TABLE)
    runs = {
        turbidity: [pool.submit(run_odometry, turbidity, seed) for seed in range(SEEDS)] for turbidity in TURBIDITIES
    }
    for turbidity, futures in runs.items():
        medians = [tracks.Course(*scores) for scores in np.median([future.result() for future in futures], axis=0)]
        label = f"Turbidity {turbidity:g}"
        table.add_row(label, *(f"{each.tracks:.0f} / {each.wrong:.1f} / {each.error:.2f}" for each in medians))
        raw, clahe, _auto, slam = medians
        report.goal_at_most(
            f"{label}, wrong tracks over the better baseline's", slam.wrong / min(raw.wrong, clahe.wrong), 1
        )
        report.goal_at_most(
            f"{label}, path error over the better baseline's", slam.error / min(raw.error, clahe.error), 1
        )


def corner_errors(family_name: str, contrast: int) -> np.ndarray:
    """Returns the errors in pixels, with shape (markers, candidates). NaN stands for a marker that was not found."""
    family = markers.KINDS[family_name]
    scenes = markers.scenes(family, contrast, MARKER_COUNT)
    return np.array(
        [[markers.corner_error(still_enhancer(name), family, *scene) for name in CANDIDATES] for scene in scenes]
    )


def measure_markers(report: Report, pool: Executor) -> None:
    table = report.table(MARKER_TABLE)
    runs = {case: pool.submit(corner_errors, *case) for case in itertools.product(markers.KINDS, CONTRASTS)}
    leads = []
    error_ratios = []
    for (family_name, contrast), future in runs.items():
        errors = future.result()
        found = np.isfinite(errors).sum(axis=0)
        best_other = found[[RAW, CLAHE, AUTO]].argmax()
        found_by_both = np.isfinite(errors[:, [best_other, SLAM]]).all(axis=1)
        other_error = np.median(errors[found_by_both, best_other])
        slam_error = np.median(errors[found_by_both, SLAM])
        table.add_row(family_name, contrast, *found, f"{other_error:.2f}", f"{slam_error:.2f}")
        leads.append(found[SLAM] - found[best_other])
        error_ratios.append(slam_error / other_error)
    report.goal_at_least("Markers found beyond the best other's, worst row", min(leads), 0)
    report.goal_at_most("Corner error over the best other's, worst row", max(error_ratios), 1)


def run_colmap(frame_set: str, name: str) -> tuple[float, float]:
    from helpers import colmap  # The other parts run without pycolmap.

    return colmap.reconstruct(still_enhancer(name), frame_set, SEEDS)


def measure_colmap(report: Report, pool: Executor) -> None:
    table = report.table(COLMAP_TABLE)
    runs = {frame_set: [pool.submit(run_colmap, frame_set, name) for name in CANDIDATES] for frame_set in COLMAP_SETS}
    for frame_set, futures in runs.items():
        models = [future.result() for future in futures]
        table.add_row(frame_set, *(f"{model.images:.0f} / {model.error:.2f}" for model in models))
        report.goal_at_least(
            f"COLMAP, {frame_set}, images beyond CLAHE's", models[SLAM].images - models[CLAHE].images, 0
        )
        report.goal_at_most(f"COLMAP, {frame_set}, error over CLAHE's", models[SLAM].error / models[CLAHE].error, 1.1)


def main() -> int:
    parts = {
        "orb": measure_held_out,
        "klt": measure_klt,
        "path": measure_odometry,
        "docking": measure_markers,
        "colmap": measure_colmap,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args().only
    measures.require_data("Trackers are not measured")
    report = Report("Trackers")
    with worker_pool() as pool:
        for name in chosen:
            parts[name](report, pool)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
