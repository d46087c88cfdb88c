"""UIQM (Panetta, Gao and Agaian 2016)."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, checked, floats, planes
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.metrics.colour import opponents
from uw_enhance_ros.metrics.inputs import at_least

_DIAGONAL = floats([[0, 2, 2], [-2, 0, 2], [-2, -2, 0]])
_OPPONENT_VALUES = np.arange(-510, 511) / 2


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
    size = frame.shape[0] * frame.shape[1]
    first, end = (math.ceil(size / 10), size - size // 10) if size > 1 else (0, 1)
    for counts in count_opponents(frame)[0]:
        kept = np.diff(counts.cumsum(dtype=np.float64).clip(first, end), prepend=first)
        mean = float(kept @ _OPPONENT_VALUES) / (end - first)
        weights = kept if trim_variance else counts
        squares += mean**2
        variance += float(weights @ (_OPPONENT_VALUES - mean) ** 2 / weights.sum())
    return -0.0268 * math.sqrt(squares) + 0.1586 * math.sqrt(variance)


@kernel(lambda _: np.empty((1, 2, len(_OPPONENT_VALUES)), np.uint32))
def count_opponents(frame: Array) -> Array:
    """How often each of the two opponent colours has each of its values."""
    places = ((2 * opponent + 510).astype(np.intp).ravel() for opponent in opponents(frame))
    return np.array([[np.bincount(each, minlength=len(_OPPONENT_VALUES)) for each in places]], np.uint32)


def _matlab(frame: Array, block: int) -> tuple[float, float]:
    size = [math.ceil(side / block) * block for side in frame.shape[1::-1]]
    if size != list(frame.shape[1::-1]):
        frame = cv2.resize(at_least_two_pixels(frame), size, interpolation=cv2.INTER_CUBIC)
    contrast, sharpness = block_contrasts(frame, block).mean(0, np.float64)
    return float(sharpness @ [0.114, 0.587, 0.299]), float(contrast.sum())


@kernel(lambda frame, block: np.empty((len(frame) // block, 2, 3), np.float32))
def block_contrasts(frame: Array, block: int) -> Array:
    """For each row of blocks and each channel: the AMEE of the levels, and the EME of the edges."""
    colours = planes(frame)
    edges = [np.abs(cv2.filter2D(c, -1, _DIAGONAL, borderType=cv2.BORDER_REPLICATE)) for c in colours]
    scores = [[_amee(*_block_range(c, block)) for c in colours], [_eme(*_block_range(e, block)) for e in edges]]
    return floats(np.mean(scores, 2).transpose(2, 0, 1))


def _python(frame: Array, block: int) -> tuple[float, float]:
    colours = planes(at_least(frame, block, "UIQM variant P"))
    edges = [
        c * cv2.magnitude(*(cv2.Sobel(c, -1, x, 1 - x, borderType=cv2.BORDER_REPLICATE) for x in (0, 1)))
        for c in colours
    ]
    sharpness = np.dot([0.144, 0.587, 0.299], [_eme(*_block_range(e, block)).mean() for e in edges])
    low, high = _block_range(colours.min(0), block)[0], _block_range(colours.max(0), block)[1]
    return float(sharpness), float(_amee(low, high).mean())


def _block_range(plane: Array, block: int) -> tuple[Array, Array]:
    rows, columns = plane.shape[0] // block, plane.shape[1] // block
    bands = plane[: rows * block, : columns * block].reshape(rows, block, -1)
    low, high = (b.T.copy().reshape(columns, block, rows) for b in (bands.min(1), bands.max(1)))
    return low.min(1), high.max(1)


def _eme(low: Array, high: Array) -> Array:
    return 2 * np.log(np.divide(high, low, np.ones_like(low), where=low > 0))


def _amee(low: Array, high: Array) -> Array:
    q = np.maximum((high - low) / np.maximum(high + low, 1), 1e-20)
    return -q * np.log(q)
