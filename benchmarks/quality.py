"""Measures every method's fidelity to reference images, its no-reference scores and its ORB matches.

The figures are deterministic. Their tolerances allow for the rounding of other processors and library versions.
"""

import argparse
import functools
import sys

import cv2
import numpy as np

from helpers import measures
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import data_path
from helpers.report import Report
from uw_enhance_ros import enhance, metrics
from uw_enhance_ros.methods import names
from uw_enhance_ros.metrics.summary import SCORES

BASELINES = {"raw": lambda frame: frame, "plain stretch": measures.plain_stretch}
PAIR_SETS = ("UIEB", "wide LSUI")
TURBIDITIES = (1.0, 2.5, 4.0)
CHART_NUMBERS = {"Simulated": 0, "1": 1, "2": 2}
# The methods that the papers' claims are about, and those that they are compared with
CLAIM_METHODS = ("raw", "rghs", "dehaze_cc", "rypro", "gray_world", "white_patch", "hist_eq", "icm", "ucm", "dcp")

FIDELITY_TOLERANCES = (may_fall(absolute=0.05), may_fall(absolute=0.003), may_rise(absolute=2))  # PSNR, SSIM, harmed
SCORE_TOLERANCE = may_fall(relative=0.01, absolute=0.01)
CAST_TOLERANCE = may_rise(relative=0.01, absolute=0.02)
MATCH_TOLERANCE = may_fall(relative=0.05, absolute=2)  # One changed pixel can change what RANSAC draws.

SCORE_TABLE = TableSpec(
    "quality.md",
    ["Method"],
    [
        *(Column(name, *FIDELITY_TOLERANCES) for name in PAIR_SETS),
        *(Column(name, SCORE_TOLERANCE) for name in ("UCIQE", "UIQM", "Entropy")),
        Column("Cast K", CAST_TOLERANCE),
        Column("Matches", *(MATCH_TOLERANCE for _ in measures.CLIPS)),
    ],
)
MATCH_TABLE = TableSpec(
    "quality.md",
    ["Matches"],
    [
        *(Column(clip, MATCH_TOLERANCE) for clip in measures.CLIPS),
        *(Column(f"True, turbidity {turbidity:g}", MATCH_TOLERANCE) for turbidity in TURBIDITIES),
    ],
)
CHART_TABLE = TableSpec(
    "quality.md",
    ["Chart"],
    [Column("Raw"), Column("auto", may_rise(absolute=0.2)), Column("Affine map fitted to the answer")],
)
CLAIM_TABLE = TableSpec(
    "quality.md",
    ["Method"],
    [
        *(Column(name, SCORE_TOLERANCE) for name in ("PCQI", "RCEF", "CEF")),
        Column("MSE to raw", may_rise(relative=0.01)),
        *(Column(name, SCORE_TOLERANCE) for name in ("EME", "PQM")),
        Column("Highest K", CAST_TOLERANCE),
    ],
)


def still_enhancer(name: str) -> measures.StillEnhancer:
    return BASELINES.get(name) or functools.partial(enhance, method=name)


def video_enhancer(name: str) -> measures.VideoEnhancer:
    if name == "grey CLAHE":
        return measures.grey_clahe
    if name in BASELINES:
        return lambda frame, _stamp: BASELINES[name](frame)
    return measures.video(name)


def unpaired_images() -> list[np.ndarray]:
    return [cv2.imread(str(path)) for path in sorted(data_path("unpaired").iterdir())]


def real_matches(name: str) -> list[str]:
    return [f"{measures.matches(video_enhancer(name), clip):.0f}" for clip in measures.CLIPS]


def score_row(name: str) -> list[str]:
    results = [still_enhancer(name)(image) for image in unpaired_images()]
    is_fitted = name == "auto"  # Its model has seen these pairs, so only fit_auto.py can score it fairly.
    return [
        *("see below" if is_fitted else str(measures.fidelity(still_enhancer(name), each)) for each in PAIR_SETS),
        *(f"{np.mean([score(result) for result in results]):.2f}" for score in SCORES.values()),
        " / ".join(real_matches(name)),
    ]


def match_row(name: str) -> list[str]:
    cells = real_matches(name)
    for turbidity in TURBIDITIES:
        verified, true = measures.true_matches(video_enhancer(name), turbidity)
        cells.append(f"{true:.0f} of {verified:.0f}")
    return cells


def chart_row(label: str) -> list[str]:
    """Returns the colour error of the raw chart, of auto's result, and of the best affine map of the raw colours."""
    chart = measures.chart(CHART_NUMBERS[label])
    raw = measures.patch_colours(chart.frame, chart.centres)
    enhanced = measures.patch_colours(enhance(chart.frame), chart.centres)
    design = np.column_stack([raw, np.ones(len(raw))])
    affine_map = np.linalg.lstsq(design, chart.true_colours, rcond=None)[0]
    fitted = (design @ affine_map).round().clip(0, 255).astype(np.uint8)
    return [f"{measures.colour_error(colours, chart.true_colours):.1f}" for colours in (raw, enhanced, fitted)]


def claim_row(name: str) -> list[str]:
    """Returns the metrics in which the papers make their claims, over the unpaired scenes."""
    images = unpaired_images()
    results = [still_enhancer(name)(image) for image in images]
    figures = [
        np.mean([metric(image, result) for image, result in zip(images, results, strict=True)])
        for metric in (metrics.pcqi, metrics.rcef, metrics.cef, metrics.mse)
    ]
    figures += [np.mean([metric(result) for result in results]) for metric in (metrics.eme, metrics.pqm)]
    figures.append(max(metrics.colour_cast(result) for result in results))
    return [f"{figure:.2f}" for figure in figures]


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    measures.require_data("Quality is not measured")
    report = Report("Quality")
    report.table_in_parallel(SCORE_TABLE, score_row, [*BASELINES, *names.ENHANCING])
    report.table_in_parallel(MATCH_TABLE, match_row, ["raw", "grey CLAHE", "auto", "slam"])
    report.table_in_parallel(CHART_TABLE, chart_row, list(CHART_NUMBERS))
    report.table_in_parallel(CLAIM_TABLE, claim_row, CLAIM_METHODS)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
