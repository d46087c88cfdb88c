"""Recommends one method for viewing and one for tracking from the results of `uw-enhance compare`, with reasons."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from uw_enhance_ros.methods import names
from uw_enhance_ros.offline.report.comparison import RAW, MethodResult
from uw_enhance_ros.offline.report.scores import Score

# Beyond these thresholds, a method has a fault for viewing.
MAX_LOST_PERCENT = 2.0  # Of the pixels, turned black or white
MAX_COLOUR_CAST = 3.0  # The cast factor K
MAX_COLOUR_NOISE = 2.5  # Levels. More is a fault only if it also exceeds the next limit.
MAX_COLOUR_NOISE_GAIN = 2.0  # Over the raw frames
MIN_DETAIL_GAIN = 0.9  # Over the raw frames
MIN_SATURATION_GAIN = 0.01  # Over the raw frames. With less, the result counts as grey.

MIN_MATCHES = 15  # Fewer are too few to judge by.
MIN_MATCH_GAIN = 1.1  # Over the raw frames. With less, enhancing is not worth its time.
TRACKING_METHOD = "slam"
MIN_TRACKING_METHOD_SHARE = 0.9  # Of the most matches. With that many, the method made for trackers is preferred.


class Recommendation(NamedTuple):
    purpose: str  # It completes "For ...".
    method: str  # Or RAW
    reasons: str


def recommend(results: Mapping[str, MethodResult]) -> list[Recommendation]:
    """`results` has an entry for RAW, and one for at least one method."""
    has_references = Score.PSNR in results[RAW].scores
    for_viewing = _closest_to_references(results) if has_references else _fewest_faults(results)
    return [Recommendation("viewing", *for_viewing), Recommendation("tracking", *_best_for_tracking(results))]


def find_faults(result: MethodResult, raw: MethodResult) -> list[str]:
    """Returns what a viewer would object to in a method's frames, as phrases that complete "It ..."."""
    faults = []
    if _is_grey(result, raw):
        faults.append("drops the colour")
    if result.mean(Score.LOST) > MAX_LOST_PERCENT:
        faults.append(f"turns {result.mean(Score.LOST):.0f}% of the picture black or white")
    if result.mean(Score.COLOUR_CAST) > MAX_COLOUR_CAST:
        faults.append("leaves a colour cast")
    if result.mean(Score.COLOUR_NOISE) > max(MAX_COLOUR_NOISE, MAX_COLOUR_NOISE_GAIN * raw.mean(Score.COLOUR_NOISE)):
        faults.append("brings up colour noise")
    if result.mean(Score.DETAIL) < MIN_DETAIL_GAIN * raw.mean(Score.DETAIL):
        faults.append("flattens detail")
    return faults


def _is_grey(result: MethodResult, raw: MethodResult) -> bool:
    # A hue histogram is weighted by saturation, so its sum is in proportion to the mean saturation.
    return bool(result.hue_histogram.sum() < MIN_SATURATION_GAIN * raw.hue_histogram.sum())


# Each of the following returns a method and the reasons for it.


def _closest_to_references(results: Mapping[str, MethodResult]) -> tuple[str, str]:
    psnr = {name: result.mean(Score.PSNR) for name, result in results.items()}
    best = max(psnr, key=lambda name: psnr[name])
    figures = f"{psnr[best]:.1f} dB, against {psnr[RAW]:.1f} dB for the raw frames"
    return best, f"It comes closest to your references: {figures}."


def _fewest_faults(results: Mapping[str, MethodResult]) -> tuple[str, str]:
    """Scores that need no reference rise with garish colour, so they serve only to rule methods out.

    Of the methods with the fewest faults, one in colour wins over a grey one. Then the default wins, and otherwise the
    one with the most detail.
    """
    raw = results[RAW]
    faults = {name: find_faults(result, raw) for name, result in results.items() if name != RAW}
    ranks = {name: (len(faults[name]), _is_grey(results[name], raw)) for name in faults}
    tied = [name for name in ranks if ranks[name] == min(ranks.values())]
    best = names.DEFAULT if names.DEFAULT in tied else max(tied, key=lambda name: results[name].mean(Score.DETAIL))

    result = results[best]
    detail_gain = result.mean(Score.DETAIL) / max(raw.mean(Score.DETAIL), 1e-6)
    reasons = [
        f"It shows {detail_gain:.1f} times the detail of the raw frames, "
        f"takes the colour cast from {raw.mean(Score.COLOUR_CAST):.1f} to {result.mean(Score.COLOUR_CAST):.1f}, "
        f"and loses {result.mean(Score.LOST):.1f}% of the picture to black or white."
    ]
    if faults[best]:
        reasons.append(f"It {' and '.join(faults[best])}, but no method has fewer faults here.")
    if best != names.DEFAULT and names.DEFAULT in faults:
        reasons.append(f"The default, {names.DEFAULT}, {' and '.join(faults[names.DEFAULT])}.")
    if len(tied) > 1:
        merit = "shows the most detail"
        if best == names.DEFAULT:
            merit = "is closest to what people chose on public test sets"
        reasons.append(f"Of the {len(tied)} methods with the fewest faults, it {merit}.")
    return best, " ".join(reasons)


def _best_for_tracking(results: Mapping[str, MethodResult]) -> tuple[str, str]:
    matches = {name: result.mean(Score.MATCHES) for name, result in results.items()}
    most = max(matches.values())
    if math.isnan(most) or most < MIN_MATCHES:
        why = "There are no two frames to match" if math.isnan(most) else "No method finds enough matches to judge by"
        if TRACKING_METHOD in results:
            return TRACKING_METHOD, f"{why}, so this is a guess: it is the one made for trackers."
        return RAW, f"{why}, so nothing speaks for enhancing."
    if most < MIN_MATCH_GAIN * matches[RAW]:
        return RAW, f"The raw frames give {matches[RAW]:.0f} matches between neighbours, and no method adds 10%."

    best = max(matches, key=lambda name: matches[name])
    if matches.get(TRACKING_METHOD, 0) >= MIN_TRACKING_METHOD_SHARE * most:
        best = TRACKING_METHOD
    reasons = (
        f"It gives {matches[best]:.0f} verified matches with the next frame, "
        f"against {matches[RAW]:.0f} for the raw frames"
    )
    reasons += ": the most of all." if matches[best] == most else f". No method gives over {most:.0f}."
    if best != TRACKING_METHOD and (matches[RAW] < MIN_MATCHES or TRACKING_METHOD in results):
        reasons += f" Noise that compression repeats also matches, so try it against {TRACKING_METHOD} on your tracker."
    return best, reasons
