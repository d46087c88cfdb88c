"""Measures `noise_reduction` against ffmpeg's hqdn3d, and `snow_removal`, on vehicle clips with drawn noise and flakes.

The figures are deterministic. benchmarks/speed.py measures what the filters cost.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from helpers import degradations, measures, vehicle_measures
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.processes import worker_pool
from helpers.report import Report
from helpers.trials import Frames

FRAME_COUNT = 60
SETTLING_FRAMES = 15  # These are not judged.
NOISE_LEVELS = 6
MAX_PSNR_DB = 60  # An unchanged frame counts as this.
# hqdn3d's spatial strengths for luma and chroma, and then its temporal ones. Each clip gets the best of these.
HQDN3D_STRENGTHS = ("0.01:0.01:9:9", "4:3:6:4.5", "8:6:12:9", "14:12:20:16")

FILTER_TABLE = TableSpec(
    "quality.md",
    ["Clip"],
    [
        Column("Noise: gain, dB", may_fall(absolute=0.2)),
        Column("hqdn3d: gain, dB"),
        Column("Noise: clean, dB", may_fall(absolute=1)),
        Column("Snow: error left", may_rise(absolute=0.02)),
        Column("Snow: clean, dB", may_fall(absolute=1)),
    ],
)


class Scores(NamedTuple):
    """One row of `FILTER_TABLE`."""

    noise_gain_db: float
    peer_gain_db: float
    noise_clean_db: float  # The PSNR of the filtered clean clip
    snow_left: float  # The absolute error under the flakes, after over before
    snow_clean_db: float

    def cells(self) -> list[str]:
        return [f"{figure:.2f}" if name == "snow_left" else f"{figure:.1f}" for name, figure in self._asdict().items()]


def mean_psnr(frames: Frames, clean: Frames) -> float:
    return float(np.minimum(list(map(cv2.PSNR, frames, clean)), MAX_PSNR_DB)[SETTLING_FRAMES:].mean())


def error_under_flakes(frames: Frames, clean: Frames, masks: Frames) -> int:
    errors = [error[mask].sum() for error, mask in zip(map(cv2.absdiff, frames, clean), masks, strict=True)]
    return sum(errors[SETTLING_FRAMES:])


def hqdn3d(frames: Frames, strengths: str) -> np.ndarray:
    """Returns the filtered frames. The chroma is not subsampled, which would count against the filter."""
    stacked = np.stack(frames)
    _, height, width, _ = stacked.shape
    command = f"ffmpeg -v error -f rawvideo -pix_fmt bgr24 -s {width}x{height} -i - "
    command += f"-vf format=yuv444p,hqdn3d={strengths} -f rawvideo -pix_fmt bgr24 -"
    output = subprocess.check_output(command.split(), input=stacked.tobytes())
    return np.frombuffer(output, np.uint8).reshape(stacked.shape)


def measure(path: Path) -> Scores:
    clean, rate = vehicle_measures.clip(path, FRAME_COUNT)

    def filtered(frames: Frames, parameter: str) -> Frames:
        return vehicle_measures.played(measures.video("none", **{parameter: 1.0}), frames, rate)

    noisy = degradations.add_sensor_noise(clean, NOISE_LEVELS)
    noisy_db = mean_psnr(noisy, clean)
    snowy, masks = degradations.add_snow(clean)
    snow_error = error_under_flakes(filtered(snowy, "snow_removal"), clean, masks)
    return Scores(
        noise_gain_db=mean_psnr(filtered(noisy, "noise_reduction"), clean) - noisy_db,
        peer_gain_db=max(mean_psnr(hqdn3d(noisy, strengths), clean) for strengths in HQDN3D_STRENGTHS) - noisy_db,
        noise_clean_db=mean_psnr(filtered(clean, "noise_reduction"), clean),
        snow_left=snow_error / error_under_flakes(snowy, clean, masks),
        snow_clean_db=mean_psnr(filtered(clean, "snow_removal"), clean),
    )


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    measures.require_data("The filters are not measured")
    report = Report("Noise and marine snow")
    table = report.table(FILTER_TABLE)
    paths = vehicle_measures.clip_paths()
    for half, half_paths in {"tuning clips": paths[::2], "other clips": paths[1::2]}.items():
        with worker_pool() as pool:
            scores = list(pool.map(measure, half_paths))
        for path, of_clip in zip(half_paths, scores, strict=True):
            table.add_row(path.stem, *of_clip.cells())
        mean = Scores(*np.mean(scores, axis=0))
        table.add_row(f"Mean of the {half}", *mean.cells())
        report.goal_at_least(f"{half}: gain over hqdn3d's, dB", mean.noise_gain_db - mean.peer_gain_db, 0.5)
        report.goal_at_least(f"{half}: worst clean clip after noise_reduction, dB", np.min(scores, axis=0)[2], 42)
        report.goal_at_most(f"{half}: the flakes' error left", mean.snow_left, 0.25)
        report.goal_at_least(f"{half}: clean clips after snow_removal, dB", mean.snow_clean_db, 33)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
