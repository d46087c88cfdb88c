"""Measures the method `survey`: how overlapping frames agree on a real survey and on simulated ones, and what it costs.

The method was tuned on the real survey, and on simulated ones with the seeds 0 to 4. The seeds here are others.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from helpers import colmap, mosaics
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import SIZES, data_path, sample_frames
from helpers.processes import worker_pool
from helpers.report import Report
from helpers.trials import Frames
from uw_enhance_ros import Enhancer
from uw_enhance_ros.cli.main import main as uw_enhance
from uw_enhance_ros.imaging.arrays import grey, to_bytes
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation.survey import Survey

SIMULATED_FRAMES = range(60)
COLMAP_SEEDS = 3
TIMING_ROUNDS = 9
MEDIAN_WINDOW = 7  # Frames
OFFLINE, LIVE, PEER = "survey, offline", "survey, live", "Sliding median"
SIMULATIONS = {
    "Sand and rock": {"seed": 10},
    "Sand only": {"seed": 11, "rock": 0},
    "A third is rock": {"seed": 12, "rock": 0.35},
    "Three times the backscatter": {"seed": 13, "turbidity": 3},
    "Twice as steep": {"seed": 14, "altitude_period_m": 9},
}

REAL_TABLE = TableSpec(
    "quality.md",
    ["Real survey"],
    [
        Column("Mismatch, %", may_rise(relative=0.05)),
        Column("Pattern", may_rise(absolute=0.01)),
        Column("Seam", may_rise(relative=0.05)),
        Column("COLMAP: images", may_fall(absolute=4)),
    ],
    baselines=["Raw", "auto --uniform", PEER],
)
SIMULATED_TABLE = TableSpec(
    "quality.md",
    ["Simulated survey"],
    [
        Column("Raw, ΔE"),
        Column("Sliding median, ΔE"),
        Column("Live, ΔE", may_rise(relative=0.05)),
        Column("Offline, ΔE: mean / worst overlap", may_rise(relative=0.05)),
        Column("Rock over sand: offline / median / true", may_rise(absolute=0.02)),
    ],
)
SPEED_TABLE = TableSpec(
    "quality.md", ["Frames"], [Column("auto, ms"), Column("survey, ms"), Column("Ratio", may_rise(relative=0.25))]
)
# A child's peak memory starts at its parent's size, so this small process runs the command, and prints its peak in KiB.
REPORT_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
MEMORY_TABLE = TableSpec("quality.md", ["Photos"], [Column("Peak memory, MB", may_rise(relative=0.25))])


def write_photos(folder: Path, frames: Frames) -> Path:
    folder.mkdir()
    for number, frame in enumerate(frames):
        cv2.imwrite(str(folder / f"{number}.png"), frame)
    return folder


def by_command(frames: Frames, *flags: str) -> Frames:
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        output = Path(scratch, "out")
        uw_enhance(["run", str(write_photos(Path(scratch, "in"), frames)), str(output), *flags])
        return list(open_footage(output).frames())


def by_sliding_median(frames: Frames) -> Frames:
    """The simple alternative, after Köser et al.: each frame over the smoothed median of those around it."""
    results = []
    for number, frame in enumerate(frames):
        first = np.clip(number - MEDIAN_WINDOW // 2, 0, len(frames) - MEDIAN_WINDOW)
        median = to_bytes(np.median(frames[first : first + MEDIAN_WINDOW], axis=0))
        results.append(to_bytes(128 * (frame / np.maximum(mosaics.blurred(cv2.medianBlur(median, 31), 4), 1))))
    return results


CORRECTIONS: dict[str, Callable[[Frames], Frames]] = {
    "Raw": list,
    "auto --uniform": lambda frames: by_command(frames, "--uniform"),
    PEER: by_sliding_median,
    LIVE: lambda frames: list(map(Enhancer("survey").process, frames)),
    OFFLINE: lambda frames: by_command(frames, "--method", "survey"),
}


def real_frames() -> Frames:
    return list(map(grey, open_footage(data_path("vehicle/survey")).frames()))


def measure_real(correction: str) -> tuple[mosaics.Agreement, float]:
    raw = real_frames()
    frames = CORRECTIONS[correction](raw)
    return mosaics.agreement(frames, mosaics.register(raw)), colmap.reconstruct_frames(frames, COLMAP_SEEDS).images


def measure_simulated(name: str) -> tuple[dict[str, list[float]], list[float]]:
    """Returns the colour differences by correction, and the three figures of the rock's brightness if there is any."""
    survey = Survey(**SIMULATIONS[name])
    raw, steps = list(map(survey.frame, SIMULATED_FRAMES)), mosaics.true_steps(survey, SIMULATED_FRAMES)
    results = {correction: CORRECTIONS[correction](raw) for correction in ("Raw", PEER, LIVE, OFFLINE)}
    differences = {correction: mosaics.colour_differences(frames, steps) for correction, frames in results.items()}
    rock = list(map(survey.rock, SIMULATED_FRAMES))
    compared = [results[OFFLINE], results[PEER], list(map(survey.truth, SIMULATED_FRAMES))] if np.any(rock) else []
    return differences, [mosaics.rock_over_sand(frames, rock) for frames in compared]


def report_agreement(report: Report) -> None:
    with worker_pool() as pool:
        table = report.table(REAL_TABLE)
        for name, (scores, images) in zip(CORRECTIONS, pool.map(measure_real, CORRECTIONS), strict=True):
            table.add_row(name, f"{scores[0]:.1f}", f"{scores[1]:.2f}", f"{scores[2]:.2f}", f"{images:.0f}")
            if name == OFFLINE:
                for measure, score, goal in zip(scores._fields, scores, (6.5, 1.08, 1.2), strict=True):
                    report.goal_at_most(f"Real survey: {measure}", score, goal)
                report.goal_at_least("Real survey: images in COLMAP's model", images, 36)
        table = report.table(SIMULATED_TABLE)
        for name, (differences, rock) in zip(SIMULATIONS, pool.map(measure_simulated, SIMULATIONS), strict=True):
            *means, offline = (f"{np.mean(each):.2f}" for each in differences.values())
            ratios = " / ".join(f"{ratio:.2f}" for ratio in rock)
            table.add_row(name, *means, f"{offline} / {max(differences[OFFLINE]):.1f}", ratios)
            report.goal_at_most(f"{name}: mean colour difference", np.mean(differences[OFFLINE]), 2)
            report.require(not rock or rock[0] < 0.95, f'the rock of "{name}" stays darker than the sand')


def report_speed(report: Report) -> None:
    """Times `Enhancer.process` on one thread. The methods take turns, and each figure is the median of the rounds."""
    allocator.reuse_frames()
    cv2.setNumThreads(1)
    sequences = {f"Video, {size}": sample_frames(SIZES[size], 48) for size in ("480p", "1080p")}
    sequences["Real survey's photos"] = real_frames()
    sequences["Simulated photos, 480p"] = list(map(Survey(seed=10).frame, range(40)))
    sequences["Simulated photos, 1080p"] = list(map(Survey(*SIZES["1080p"], seed=10, step_m=0.5).frame, range(40)))
    table = report.table(SPEED_TABLE)
    for name, frames in sequences.items():
        times_ms = np.empty((TIMING_ROUNDS, 2))
        for turn, column in np.ndindex(times_ms.shape):
            enhancer = Enhancer(("auto", "survey")[column])
            start = time.perf_counter()
            for frame in frames:
                enhancer.process(frame)
            times_ms[turn, column] = 1000 * (time.perf_counter() - start) / len(frames)
        ratio = np.median(times_ms[:, 1] / times_ms[:, 0])
        table.add_row(name, *(f"{each:.2f}" for each in np.median(times_ms, axis=0)), f"{ratio:.2f}")
        report.goal_at_most(f"{name}: time over auto's", ratio, 1)


def report_memory(report: Report) -> None:
    table = report.table(MEMORY_TABLE)
    with tempfile.TemporaryDirectory() as scratch:
        track = write_photos(Path(scratch, "track"), list(map(Survey(320, 240).frame, range(100))))
        for count in (100, 10_000):
            folder = Path(scratch, str(count))
            folder.mkdir()
            for number in range(count):
                os.link(track / f"{number % 100}.png", folder / f"{number}.png")
            command = sys.executable, "-m", "uw_enhance_ros.cli", "run", folder, f"{folder}-out", "--method", "survey"
            peak_kib = int(subprocess.check_output([sys.executable, "-c", REPORT_PEAK, *command]))
            table.add_row(f"{count:,}", f"{peak_kib * 1024 / 1e6:.0f}")


def write_mosaics(folder: Path) -> None:
    """Writes real.png with the raw and the corrected mosaic, and simulated.png with the true seabed beside those."""
    folder.mkdir(parents=True, exist_ok=True)
    raw = real_frames()
    steps = mosaics.register(raw)
    sides = [mosaics.paste(frames, steps, 0.45) for frames in (raw, CORRECTIONS[OFFLINE](raw))]
    cv2.imwrite(str(folder / "real.png"), np.hstack(sides))
    survey, indices = Survey(**SIMULATIONS["Sand and rock"]), range(26)
    raw, steps = list(map(survey.frame, indices)), mosaics.true_steps(survey, indices)
    versions = raw, CORRECTIONS[OFFLINE](raw), list(map(survey.truth, indices))
    cv2.imwrite(str(folder / "simulated.png"), np.hstack([mosaics.paste(frames, steps, 0.35) for frames in versions]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mosaics", type=Path, metavar="FOLDER", help="only write the mosaics, raw beside corrected")
    if folder := parser.parse_args().mosaics:
        write_mosaics(folder)
        return 0
    report = Report("Survey")
    report_agreement(report)
    report_speed(report)
    report_memory(report)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
