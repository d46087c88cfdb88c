"""Steadiness, lamp-lit scenes and overlays, on footage from real vehicles."""

import functools

import numpy as np

from helpers import measures as m
from helpers import trials
from helpers import vehicle_measures as v
from helpers.common import heading, table
from speed import yardstick
from uw_enhance_ros import enhance
from uw_enhance_ros.methods import names

STILLS = {"CLAHE in Lab": yardstick, "auto, evenness 0": functools.partial(enhance, evenness=0.0), "auto": enhance}
EVENT_SECONDS = 2.5


def on_clip(method: str, frames: trials.Frames, rate: float, before: trials.Frames) -> list[float]:
    video, alone = functools.partial(m.video, method), functools.partial(enhance, method=method)
    there_and_back = [*frames, *frames[::-1]] * 3  # Some clips are shorter than an event.
    start = there_and_back[: round(EVENT_SECONDS * rate)]
    animals = trials.animal(start, rate), trials.animal(start, rate, (215, 220, 200))
    lamps = (trials.lamp(start[:20], reach, ramp) for reach in (0.25, 9) for ramp in (1, 5))
    return [
        v.worst_jump(video(), frames, rate),
        v.worst_jump(video(), trials.cloud(start, rate), rate),
        max(v.worst_jump(video(), passing, rate) for passing in animals),
        m.flicker(video(), frames, rate),
        v.after_cut(video, before, start, rate),
        max(v.white_out(video(), alone, lit, rate) for lit in lamps),
    ]


def steadiness(method: str) -> list[str]:
    """The worst over all clips. The cut is from the clip before."""
    figures, before = [], m.open_water()
    for path in v.clip_paths():
        frames, rate = v.clip(path)
        figures.append(on_clip(method, frames, rate, before))
        before = frames[:120]
    figures.append(on_clip(method, m.open_water(), 30, before))
    return [f"{worst:.{2 if n == 3 else 1}f}" for n, worst in enumerate(np.max(figures, 0))]


def lamps(name: str) -> list[str]:
    return [f"{figure:.2f}" for figure in v.under_lamps(STILLS[name])]


def steering(name: str) -> list[str]:
    (overlay,) = (o for o in trials.OVERLAYS if o.__name__ == name.replace(" ", "_"))
    changes = np.array([v.steering(enhance, frame, overlay) for frame in v.lamp_stills().values()])
    return [f"{np.median(changes):.1f}", f"{changes.max():.1f}", f"{(changes > 4).sum()} of {len(changes)}"]


if __name__ == "__main__":
    m.require_data("Vehicle footage is not measured")
    heading("Vehicle footage")
    table(["Lamp-lit stills", "Lost, worst, %", "Detail", "Spread", "Speckle"], lamps, list(STILLS))
    overlays = [overlay.__name__.replace("_", " ") for overlay in trials.OVERLAYS]
    table(["Overlay", "Median", "Worst", "Above 4"], steering, overlays)
    titles = ["Method", "Jump", "With a cloud", "With an animal", "Flicker", "After a cut", "White-out, %"]
    table(titles, steadiness, list(names.WITH_NODE))
