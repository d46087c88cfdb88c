"""Measures how `auto` treats underexposure, sky, a red filter and warm murk, on still images of many real dives.

The constants were tuned on the even-numbered stills, so the figures are those of the odd-numbered ones.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from helpers import degradations, measures, vehicle_measures
from helpers.baselines import lab_clahe
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.measures import StillEnhancer
from helpers.report import Report
from uw_enhance_ros import enhance
from uw_enhance_ros.imaging.arrays import grey

ENHANCERS = {"CLAHE in Lab": lab_clahe, "auto": enhance}
BRIGHTNESS_GOALS = {0.4: 0.85, 0.25: 0.75, 0.12: 0.6}  # By exposure
DIM_LEVEL = 70  # A still with a lower mean counts as dim.
DARKER = 0.95  # A result with less than this share of the input's mean level counts as darker.
REDDER_LEVELS = 2  # A result whose excess of red over green has grown by more counts as redder.
MURKS = {
    "brown": degradations.Veil(0.3, 0.5, (70, 115, 150), noise=1),
    "magenta": degradations.Veil(0.3, 0.5, (140, 95, 150), noise=1),
}
SHEET_TILE = (200, 125)  # Pixels
SHEET_ROWS = 14

EXPOSURE_TABLE = TableSpec(
    "quality.md",
    ["Brightness kept"],
    [
        *(Column(f"Exposure {exposure:g}", may_fall(absolute=0.02)) for exposure in BRIGHTNESS_GOALS),
        Column("Dim stills darkened, %", may_rise(absolute=3)),
        Column("Water under sky darkened, %", may_rise(absolute=3)),
    ],
    baselines=["CLAHE in Lab"],
)
COLOUR_TABLE = TableSpec(
    "quality.md",
    ["Warm casts"],
    [
        Column("Redder behind a red filter, %", may_rise(absolute=2)),
        *(Column(f"Cast left in {name} murk", may_rise(absolute=0.03)) for name in MURKS),
    ],
    baselines=["CLAHE in Lab"],
)


def brightness(frame: np.ndarray) -> float:
    return float(grey(frame).mean())


def cast(frame: np.ndarray) -> np.ndarray:
    """Returns the mean of B - G and of R - G, in levels."""
    blue, green, red = frame.mean((0, 1))
    return np.array([blue - green, red - green])


def brightness_kept(enhancer: StillEnhancer, still: np.ndarray, exposure: float) -> float:
    """Returns the brightness of the underexposed still's result, over that of the original's result."""
    return brightness(enhancer(degradations.underexpose(still, exposure))) / brightness(enhancer(still))


def is_darkened(enhancer: StillEnhancer, still: np.ndarray) -> bool:
    return brightness(enhancer(still)) < DARKER * brightness(still)


def is_darkened_under_sky(enhancer: StillEnhancer, still: np.ndarray) -> bool:
    water = np.s_[len(still) // 2 :]
    return brightness(enhancer(degradations.add_sky(still))[water]) < DARKER * brightness(still[water])


def is_reddened(enhancer: StillEnhancer, still: np.ndarray) -> bool:
    """The excess of red is compared at equal brightness, and only if the result has one."""
    filtered = degradations.add_red_filter(still)
    result = enhancer(filtered)
    return cast(result)[1] * brightness(filtered) / brightness(result) > max(cast(filtered)[1], 0) + REDDER_LEVELS


def cast_left(enhancer: StillEnhancer, still: np.ndarray, murk: degradations.Veil) -> float:
    (murky,) = murk.draw([still])
    return float(np.linalg.norm(cast(enhancer(murky))) / np.linalg.norm(cast(murky)))


def percent(holds: Callable[[np.ndarray], bool], stills: list[np.ndarray]) -> str:
    return f"{100 * np.mean(list(map(holds, stills))):.0f}"


def measure_exposure(report: Report, stills: list[np.ndarray]) -> None:
    table = report.table(EXPOSURE_TABLE)
    dim_stills = [still for still in stills if brightness(still) < DIM_LEVEL]
    for name, enhancer in ENHANCERS.items():
        kept = {
            exposure: np.median([brightness_kept(enhancer, still, exposure) for still in stills])
            for exposure in BRIGHTNESS_GOALS
        }
        table.add_row(
            name,
            *(f"{share:.2f}" for share in kept.values()),
            percent(functools.partial(is_darkened, enhancer), dim_stills),
            percent(functools.partial(is_darkened_under_sky, enhancer), stills),
        )
        if name == "auto":
            for exposure, goal in BRIGHTNESS_GOALS.items():
                report.goal_at_least(f"Brightness kept at an exposure of {exposure:g}", kept[exposure], goal)


def measure_colour(report: Report, stills: list[np.ndarray]) -> None:
    table = report.table(COLOUR_TABLE)
    for name, enhancer in ENHANCERS.items():
        casts = (np.median([cast_left(enhancer, still, murk) for still in stills]) for murk in MURKS.values())
        table.add_row(name, percent(functools.partial(is_reddened, enhancer), stills), *(f"{c:.2f}" for c in casts))


def write_sheets(folder: Path, stills: list[np.ndarray]) -> None:
    """Writes one row for each still: raw, CLAHE and auto, and then the same at a quarter of the exposure."""

    def row(still: np.ndarray) -> np.ndarray:
        inputs = still, degradations.underexpose(still, 0.25)
        tiles = [enhancer(frame) for frame in inputs for enhancer in (np.copy, *ENHANCERS.values())]
        return np.hstack([cv2.resize(tile, SHEET_TILE, interpolation=cv2.INTER_AREA) for tile in tiles])

    folder.mkdir(parents=True, exist_ok=True)
    for first in range(0, len(stills), SHEET_ROWS):
        sheet = np.vstack(list(map(row, stills[first : first + SHEET_ROWS])))
        cv2.imwrite(str(folder / f"dives-{first:03}.png"), sheet)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="measure the even-numbered stills")
    parser.add_argument("--sheets", type=Path, metavar="FOLDER", help="also write contact sheets of all stills")
    arguments = parser.parse_args()
    measures.require_data("Dark water is not measured")
    report = Report("Dark water", comparable=not arguments.tuning)
    stills = vehicle_measures.dive_stills()
    half = stills[::2] if arguments.tuning else stills[1::2]
    measure_exposure(report, half)
    measure_colour(report, half)
    if arguments.sheets:
        write_sheets(arguments.sheets, stills)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
