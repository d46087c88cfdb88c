"""Measures of the grey image, which is 0.299 R + 0.587 G + 0.114 B rounded to 8 bits."""

import math

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, checked, grey
from uw_enhance_ros.imaging.histograms import counts
from uw_enhance_ros.metrics.inputs import at_least, ratio


def entropy(frame: Array) -> float:
    """Shannon entropy of the grey levels, in bits: 0 to 8."""
    histogram = counts(grey(checked(frame)))
    shares = histogram[histogram > 0] / histogram.sum()
    return float((shares * np.log2(1 / shares)).sum())


def rcef(raw: Array, enhanced: Array) -> float:
    """Relative contrast enhancement factor: variance over mean, after against before."""
    before, after = (grey(checked(frame)) for frame in (raw, enhanced))
    return ratio(*(float(g.var() / g.mean()) if g.any() else 0.0 for g in (after, before)))


def eme(frame: Array, *, guard: float = 1e-4) -> float:
    """EME as the RYPro paper uses it: the mean of 20 ln(max / (min + guard)) over a 3 x 3 grid.

    With the default guard, which fits that paper's tables, one black pixel adds about 33. A wholly
    black block adds 0.
    """
    if not guard > 0:
        raise ValueError(f"guard must be above 0, not {guard}.")
    bands = np.array_split(grey(at_least(frame, 3, "EME")), 3)
    blocks = [block for band in bands for block in np.array_split(band, 3, axis=1)]
    return sum(20 * math.log(int(b.max()) / (int(b.min()) + guard)) for b in blocks if b.any()) / 9


def pqm(frame: Array) -> float:
    """The JPEG quality score of Wang, Sheikh and Bovik (2002), with their constants. Near 10 is best.

    NaN where it is undefined: on a frame without blockiness, activity or zero crossings.
    """
    plane = grey(at_least(frame, 16, "PQM")).astype(np.float64)
    blockiness, activity, crossings = np.mean([_along_rows(plane), _along_rows(plane.T)], 0)
    if min(blockiness, activity, crossings) <= 0:
        return math.nan
    return float(-245.8909 + 261.9373 * blockiness**-0.02398886 * activity**0.01601664 * crossings**0.00642859)


def _along_rows(plane: Array) -> tuple[float, float, float]:
    steps = np.diff(plane)
    blockiness = np.abs(steps[:, 7 : 8 * (plane.shape[1] // 8 - 1) : 8]).mean()
    return (blockiness, (8 * np.abs(steps).mean() - blockiness) / 7, (steps[:, :-1] * steps[:, 1:] < 0).mean())
