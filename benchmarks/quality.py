"""Fidelity, no-reference scores and matches of every method."""

import functools

import cv2
import numpy as np

from helpers import measures as m
from helpers.common import heading, table
from uw_enhance_ros import METHODS, enhance, metrics
from uw_enhance_ros.metrics.summary import SCORES

PEERS = {"raw": lambda frame: frame, "plain stretch": m.plain_stretch}
SETS = ("UIEB", "wide LSUI")
TURBIDITIES = (1.0, 2.5, 4.0)


def still(name: str):
    return PEERS.get(name) or functools.partial(enhance, method=name)


def moving(name: str) -> m.Process:
    if name == "grey CLAHE":
        return m.grey_clahe
    return (lambda frame, _stamp: PEERS[name](frame)) if name in PEERS else m.video(name)


def unpaired() -> list[np.ndarray]:
    return [cv2.imread(str(path)) for path in sorted(m.data("unpaired").iterdir())]


def overview(name: str) -> list[str]:
    results = list(map(still(name), unpaired()))
    return [
        *(str(m.fidelity(still(name), s)) for s in SETS),
        *(f"{np.mean(list(map(score, results))):.2f}" for score in SCORES.values()),
        " / ".join(f"{m.matches(moving(name), clip):.0f}" for clip in m.CLIPS),
    ]


def tracking(name: str) -> list[str]:
    simulated = ("{1:.0f} of {0:.0f}".format(*m.true_matches(moving(name), t)) for t in TURBIDITIES)
    return [*(f"{m.matches(moving(name), clip):.0f}" for clip in m.CLIPS), *simulated]


def claims(name: str) -> list[str]:
    images = [(raw, still(name)(raw)) for raw in unpaired()]
    of_pairs = (np.mean([f(*pair) for pair in images]) for f in (metrics.pcqi, metrics.rcef, metrics.cef, metrics.mse))
    of_results = (np.mean([f(result) for _, result in images]) for f in (metrics.eme, metrics.pqm))
    highest_cast = max(metrics.colour_cast(result) for _, result in images)
    return [f"{value:.2f}" for value in (*of_pairs, *of_results, highest_cast)]


def chart_errors(number: int) -> list[str]:
    frame, centres, truth = m.chart(number)
    raw = m.patch_colours(frame, centres)
    terms = np.c_[raw, np.ones(len(raw))]
    fitted = (terms @ np.linalg.lstsq(terms, truth, rcond=None)[0]).round().clip(0, 255).astype(np.uint8)
    return [f"{m.colour_error(c, truth):.1f}" for c in (raw, m.patch_colours(enhance(frame), centres), fitted)]


if __name__ == "__main__":
    m.require_data("Quality is not measured")
    heading("Quality")
    scores = ["UCIQE", "UIQM", "Entropy", "Cast K"]
    titles = ["Method", *SETS, *scores, "Matches"]
    table(titles, overview, [*PEERS, *METHODS])
    titles = ["Matches", *m.CLIPS, *(f"True, turbidity {t:g}" for t in TURBIDITIES)]
    table(titles, tracking, ["raw", "grey CLAHE", "auto", "slam"])
    table(["Chart", "Raw", "auto", "Affine map fitted to the answer"], chart_errors, [0, 1, 2])
    table(["Method", "PCQI", "RCEF", "CEF", "MSE to raw", "EME", "PQM", "Highest K"], claims, ["raw", *METHODS])
