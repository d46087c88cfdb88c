"""The four scores that diagnostics and tables report, before and after."""

from uw_enhance_ros.imaging.arrays import Array, fit
from uw_enhance_ros.metrics import colour_cast, entropy, uciqe, uiqm

SIDE = 320
SCORES = {"uciqe": uciqe, "uiqm": uiqm, "entropy": entropy, "colour_cast": colour_cast}
KEYS = tuple(f"{name}_{side}" for name in SCORES for side in ("in", "out"))


def before_and_after(raw: Array, enhanced: Array) -> dict[str, float]:
    """Taken at one small size, which is cheap and makes cameras comparable."""
    raw, enhanced = fit(raw, SIDE), fit(enhanced, SIDE)
    return dict(zip(KEYS, (score(f) for score in SCORES.values() for f in (raw, enhanced)), strict=True))
