"""Measures stability over time, lamp-lit scenes and the influence of overlays, on footage from real vehicles.

The figures are deterministic. Their tolerances allow for the rounding of other processors and library versions.
"""

import argparse
import functools
import sys
from typing import NamedTuple

import numpy as np

from helpers import measures, trials, vehicle_measures
from helpers.baselines import lab_clahe
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.report import Report
from uw_enhance_ros import enhance
from uw_enhance_ros.methods import names

STILL_ENHANCERS = {
    "CLAHE in Lab": lab_clahe,
    "auto, evenness 0": functools.partial(enhance, evenness=0.0),
    "auto": enhance,
}
OVERLAYS_BY_LABEL = {overlay.__name__.replace("_", " "): overlay for overlay in trials.OVERLAYS}
EVENT_S = 2.5  # The length of footage into which a cloud or an animal is drawn
PALE_ANIMAL_BGR = (215, 220, 200)
LAMP_FRAMES = 20
LAMP_REACHES = (0.25, 9)  # In frame widths: a spot, and a lamp that floods the whole scene
LAMP_RAMPS = (1, 5)  # Frames that the lamp takes to come on
VISIBLE_LEVELS = 4  # An overlay that changes the rest of the picture by more than this is counted.

LEVEL_TOLERANCE = may_rise(absolute=0.2)
LAMP_TABLE = TableSpec(
    "quality.md",
    ["Lamp-lit stills"],
    [
        Column("Lost, worst, %", may_rise(absolute=0.02)),
        Column("Detail", may_fall(absolute=0.02)),
        Column("Spread", may_rise(absolute=0.02)),
        Column("Speckle", may_rise(absolute=0.02)),
    ],
)
OVERLAY_TABLE = TableSpec(
    "quality.md",
    ["Overlay"],
    [
        Column("Median", LEVEL_TOLERANCE),
        Column("Worst", LEVEL_TOLERANCE),
        Column(f"Above {VISIBLE_LEVELS}", may_rise()),
    ],
)
STABILITY_TABLE = TableSpec(
    "quality.md",
    ["Method"],
    [
        *(Column(title, LEVEL_TOLERANCE) for title in ("Jump", "With a cloud", "With an animal")),
        Column("Flicker", may_rise(absolute=0.02)),
        Column("After a cut", LEVEL_TOLERANCE),
        Column("White-out, %", may_rise(absolute=0.2)),
    ],
)


class Stability(NamedTuple):
    """The figures of one row of `STABILITY_TABLE`. All but the last are in levels."""

    jump: float
    jump_with_cloud: float
    jump_with_animal: float
    flicker: float
    after_cut: float
    white_out_percent: float


def measure_stability(method: str, frames: trials.Frames, rate: float, before_cut: trials.Frames) -> Stability:
    new_enhancer = functools.partial(measures.video, method)
    enhance_alone = functools.partial(enhance, method=method)
    looped = [*frames, *frames[::-1]] * 3  # Some clips are shorter than an event.
    excerpt = looped[: round(EVENT_S * rate)]
    with_animals = trials.animal(excerpt, rate), trials.animal(excerpt, rate, PALE_ANIMAL_BGR)
    with_lamps = (trials.lamp(excerpt[:LAMP_FRAMES], reach, ramp) for reach in LAMP_REACHES for ramp in LAMP_RAMPS)
    return Stability(
        vehicle_measures.worst_jump(new_enhancer(), frames, rate),
        vehicle_measures.worst_jump(new_enhancer(), trials.cloud(excerpt, rate), rate),
        max(vehicle_measures.worst_jump(new_enhancer(), disturbed, rate) for disturbed in with_animals),
        measures.flicker(new_enhancer(), frames, rate),
        vehicle_measures.after_cut(new_enhancer, before_cut, excerpt, rate),
        max(vehicle_measures.white_out(new_enhancer(), enhance_alone, disturbed, rate) for disturbed in with_lamps),
    )


def stability_row(method: str) -> list[str]:
    """Returns the worst figures over the vehicle clips and the drawn open water. Each cut is from the clip before."""
    results = []
    before_cut = measures.open_water()
    for path in vehicle_measures.clip_paths():
        frames, rate = vehicle_measures.clip(path)
        results.append(measure_stability(method, frames, rate, before_cut))
        before_cut = frames[:120]  # This is enough for the cut, and frees the memory of the rest.
    results.append(measure_stability(method, measures.open_water(), 30, before_cut))
    worst = Stability(*np.max(results, axis=0))
    return [f"{figure:.2f}" if name == "flicker" else f"{figure:.1f}" for name, figure in worst._asdict().items()]


def lamp_row(name: str) -> list[str]:
    return [f"{figure:.2f}" for figure in vehicle_measures.under_lamps(STILL_ENHANCERS[name])]


def overlay_row(label: str) -> list[str]:
    stills = vehicle_measures.lamp_stills().values()
    changes = np.array([vehicle_measures.steering(enhance, frame, OVERLAYS_BY_LABEL[label]) for frame in stills])
    return [
        f"{np.median(changes):.1f}",
        f"{changes.max():.1f}",
        f"{(changes > VISIBLE_LEVELS).sum()} of {len(changes)}",
    ]


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    measures.require_data("Vehicle footage is not measured")
    report = Report("Vehicle footage")
    report.table_in_parallel(LAMP_TABLE, lamp_row, list(STILL_ENHANCERS))
    report.table_in_parallel(OVERLAY_TABLE, overlay_row, list(OVERLAYS_BY_LABEL))
    report.table_in_parallel(STABILITY_TABLE, stability_row, list(names.MAIN))
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
