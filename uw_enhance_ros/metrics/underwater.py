"""UIQM (Panetta, Gao and Agaian 2016)."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, bgr, checked, floats, planes, widened
from uw_enhance_ros.metrics.colour import opponents
from uw_enhance_ros.metrics.inputs import at_least

_DIAGONAL = floats([[0, 2, 2], [-2, 0, 2], [-2, -2, 0]])


def uiqm(frame: Array, variant: str = "M", *, block: int | None = None) -> float:
    """Colourfulness, sharpness and contrast in one score. Higher is better; it depends on resolution.

    Variant "M" follows the MATLAB ports (blocks of 5, scores of about 2 to 5.5). Variant "P" follows
    the Python ports of the FUnIE-GAN family (blocks of 10, or 8 in some; about 1 to 3.6), including
    their blue weight of 0.144.
    """
    if variant not in ("M", "P"):
        raise ValueError(f"variant must be 'M' or 'P', not {variant!r}.")
    if block is not None and block < 2:
        raise ValueError(f"block must be at least 2, not {block}.")
    frame = bgr(checked(frame))
    sharpness, contrast = _matlab(frame, block or 5) if variant == "M" else _python(frame, block or 10)
    return 0.0282 * _uicm(frame, trim_variance=variant == "M") + 0.2953 * sharpness + 3.5753 * contrast


def _uicm(frame: Array, *, trim_variance: bool) -> float:
    squares = variance = 0.0
    for opponent in opponents(frame):
        values = np.sort(opponent, axis=None)
        kept = values[math.ceil(values.size / 10) : values.size - values.size // 10]
        kept = kept if kept.size else values
        mean = float(kept.mean(dtype=np.float64))
        squares += mean**2
        variance += float(np.square((kept if trim_variance else values) - mean).mean())
    return -0.0268 * math.sqrt(squares) + 0.1586 * math.sqrt(variance)


def _matlab(frame: Array, block: int) -> tuple[float, float]:
    size = [math.ceil(side / block) * block for side in frame.shape[1::-1]]
    colours = planes(cv2.resize(widened(frame), size, interpolation=cv2.INTER_CUBIC))
    edges = [np.abs(cv2.filter2D(c, -1, _DIAGONAL, borderType=cv2.BORDER_REPLICATE)) for c in colours]
    sharpness = np.dot([0.114, 0.587, 0.299], [_eme(*_block_range(e, block)) for e in edges])
    return float(sharpness), sum(_amee(*_block_range(c, block)) for c in colours)


def _python(frame: Array, block: int) -> tuple[float, float]:
    colours = planes(at_least(frame, block, "UIQM variant P"))
    edges = [
        c * cv2.magnitude(*(cv2.Sobel(c, -1, x, 1 - x, borderType=cv2.BORDER_REPLICATE) for x in (0, 1)))
        for c in colours
    ]
    sharpness = np.dot([0.144, 0.587, 0.299], [_eme(*_block_range(e, block)) for e in edges])
    low, high = _block_range(colours.min(0), block)[0], _block_range(colours.max(0), block)[1]
    return float(sharpness), _amee(low, high)


def _block_range(plane: Array, block: int) -> tuple[Array, Array]:
    rows, columns = plane.shape[0] // block, plane.shape[1] // block
    bands = plane[: rows * block, : columns * block].reshape(rows, block, -1)
    low, high = (b.T.copy().reshape(columns, block, rows) for b in (bands.min(1), bands.max(1)))
    return low.min(1), high.max(1)


def _eme(low: Array, high: Array) -> float:
    lit = low > 0
    return 2 * float(np.log(high[lit] / low[lit]).sum()) / low.size


def _amee(low: Array, high: Array) -> float:
    varied = high > low
    q = (high - low)[varied] / (high + low)[varied]
    return -float((q * np.log(q)).sum()) / low.size
