"""Names a method for viewing and one for tracking, with reasons."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from uw_enhance_ros.methods import names
from uw_enhance_ros.offline.report.trial import RAW, Trial

MOST_LOST, MOST_CAST, MOST_SPECKLE = 2.0, 3.0, 2.5
GAIN = 1.1  # In matches, below which enhancing is not worth its time
TIE = 0.9
FEWEST_MATCHES = 15
_TRACKER, _GREY = "slam", "drops the colour"


class Verdict(NamedTuple):
    purpose: str
    method: str
    reasons: str


def verdicts(trials: Mapping[str, Trial]) -> list[Verdict]:
    return [Verdict("viewing", *_for_viewing(trials)), Verdict("tracking", *_for_tracking(trials))]


def faults(trial: Trial, raw: Trial) -> list[str]:
    found = {
        _GREY: trial.hues.sum() < 0.01 * raw.hues.sum(),
        f"turns {trial.overall('lost'):.0f}% of the picture black or white": trial.overall("lost") > MOST_LOST,
        "leaves a colour cast": trial.overall("colour_cast") > MOST_CAST,
        "brings up colour noise": trial.overall("speckle") > max(MOST_SPECKLE, 2 * raw.overall("speckle")),
        "flattens detail": trial.overall("detail") < 0.9 * raw.overall("detail"),
    }
    return [fault for fault, present in found.items() if present]


def _for_viewing(trials: Mapping[str, Trial]) -> tuple[str, str]:
    """Scores that need no reference rise with garish colour, so they only rule methods out."""
    raw = trials[RAW]
    if "psnr" in raw.scores:
        best = max(trials, key=lambda name: trials[name].overall("psnr"))
        figures = f"{trials[best].overall('psnr'):.1f} dB, against {raw.overall('psnr'):.1f} dB for the raw frames"
        return best, f"It comes closest to your references: {figures}."
    found = {name: faults(trial, raw) for name, trial in trials.items() if name != RAW}
    ranks = {name: (len(each), _GREY in each) for name, each in found.items()}
    best = min(found, key=lambda name: (ranks[name], name != names.DEFAULT, -trials[name].overall("detail")))
    own, tied = trials[best], list(ranks.values()).count(ranks[best])
    reasons = [
        f"It shows {own.overall('detail') / max(raw.overall('detail'), 1e-6):.1f} times the detail of the raw frames, "
        f"takes the colour cast from {raw.overall('colour_cast'):.1f} to {own.overall('colour_cast'):.1f}, "
        f"and loses {own.overall('lost'):.1f}% of the picture to black or white."
    ]
    reasons += [f"It {' and '.join(found[best])}, but no method has fewer faults here."] * bool(found[best])
    if best != names.DEFAULT and names.DEFAULT in found:
        reasons.append(f"The default, {names.DEFAULT}, {' and '.join(found[names.DEFAULT])}.")
    if tied > 1:
        why = (
            "is closest to what people chose on public test sets" if best == names.DEFAULT else "shows the most detail"
        )
        reasons.append(f"Of the {tied} methods with as few faults, it {why}.")
    return best, " ".join(reasons)


def _for_tracking(trials: Mapping[str, Trial]) -> tuple[str, str]:
    matches = {name: trial.overall("matches") for name, trial in trials.items()}
    most, raw = max(matches.values()), matches[RAW]
    if math.isnan(most) or most < FEWEST_MATCHES:
        why = "There are no two frames to match" if math.isnan(most) else "No method finds enough matches to judge by"
        if _TRACKER in trials:
            return _TRACKER, f"{why}, so this is a guess: it is the one made for trackers."
        return RAW, f"{why}, so nothing speaks for enhancing."
    if most < GAIN * raw:
        return RAW, f"The raw frames give {raw:.0f} matches with the next, and no method a tenth more."
    best = _TRACKER if matches.get(_TRACKER, 0) >= TIE * most else max(matches, key=lambda name: matches[name])
    reasons = f"It gives {matches[best]:.0f} verified matches with the next frame, against {raw:.0f} for the raw frames"
    reasons += ": the most of all." if matches[best] == most else f". No method gives over {most:.0f}."
    if best != _TRACKER and (raw < FEWEST_MATCHES or _TRACKER in trials):
        reasons += f" Noise that compression repeats also matches, so try it against {_TRACKER} on your tracker."
    return best, reasons
