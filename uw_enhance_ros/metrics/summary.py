"""The four scores that diagnostics and tables report, before and after."""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, fit, fitted_size
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.metrics import colour_cast, entropy, uciqe, uiqm

SIDE = 320
SCORES = {"uciqe": uciqe, "uiqm": uiqm, "entropy": entropy, "colour_cast": colour_cast}
KEYS = tuple(f"{name}_{side}" for name in SCORES for side in ("in", "out"))


def before_and_after(raw: Array, enhanced: Array) -> dict[str, float]:
    """Taken at one small size, which is cheap and makes cameras comparable."""
    raw, enhanced = reduced(raw), reduced(enhanced)
    return dict(zip(KEYS, (score(f) for score in SCORES.values() for f in (raw, enhanced)), strict=True))


def reduced(frame: Array) -> Array:
    """OpenCV is quick only at halving."""
    columns, rows = fitted_size(frame, SIDE)
    halved = frame.shape[:2] in ((rows, columns), (2 * rows, 2 * columns))
    return fit(frame, SIDE) if halved or frame.ndim == 2 else shrink(frame, rows, columns)


@kernel(lambda _, rows, columns: np.empty((rows, columns, 3), np.uint8))
def shrink(frame: Array, rows: int, columns: int) -> Array:
    return cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_AREA)
