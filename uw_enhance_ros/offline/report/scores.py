"""The measures by which `uw-enhance compare` judges one enhanced frame.

Frames are uint8, BGR (h, w, 3) or mono (h, w), and a level is one step of the 255.
"""

import enum

import cv2
import numpy as np

from uw_enhance_ros import metrics
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, floats, grey
from uw_enhance_ros.metrics import summary

LEVEL_BINS = 64
HUE_BINS = 36
_HUE_RANGE = 180  # OpenCV stores a hue in steps of 2 degrees.
# A pixel is lost if it had a tone to lose, between the first two grey levels, and ends at or beyond the other two.
_DARKEST_TONE = 16
_BRIGHTEST_TONE = 230
_BLACK = 6
_WHITE = 250
_DETAIL_SIGMAS = (1, 3)  # Pixels


class Score(enum.Enum):
    # These four are those of the diagnostics, and their values are their keys in `metrics.summary.SCORES`.
    UCIQE = "uciqe"
    UIQM = "uiqm"
    ENTROPY = "entropy"
    COLOUR_CAST = "colour_cast"

    PSNR = "psnr"  # In dB. This and SSIM need a reference.
    SSIM = "ssim"
    MATCHES = "matches"  # Verified ORB matches with the next frame
    LOST = "lost"  # The percentage of pixels that turned black or white
    DETAIL = "detail"  # Local contrast, in levels
    COLOUR_NOISE = "colour_noise"  # In levels


def reference_scores(reference: Array, result: Array) -> dict[Score, float]:
    return {Score.PSNR: metrics.psnr(reference, result), Score.SSIM: metrics.ssim(reference, result)}


def no_reference_scores(raw: Array, result: Array) -> dict[Score, float]:
    """Scores a result. Both frames should have been shrunk to the common size by `metrics.summary.reduced`."""
    scores = {Score(name): measure(result) for name, measure in summary.SCORES.items()}
    scores[Score.LOST] = _lost_percent(grey(raw), grey(result))
    scores[Score.DETAIL] = _detail(grey(result))
    scores[Score.COLOUR_NOISE] = _colour_noise(result)
    return scores


def level_histogram(frame: Array) -> Array:
    """Returns the share of the pixels in each bin of levels, with shape (3, LEVEL_BINS) and blue first."""
    bins = bgr(frame).reshape(-1, 3) // (256 // LEVEL_BINS)
    return np.array([np.bincount(channel, minlength=LEVEL_BINS) for channel in bins.T]) / len(bins)


def hue_histogram(frame: Array) -> Array:
    """Returns the saturation that falls in each bin of hue, per pixel of the frame, with shape (HUE_BINS,).

    Pixels are weighted by their saturation, because the hue of a grey pixel is noise.
    """
    hue, saturation, _ = cv2.split(cv2.cvtColor(bgr(frame), cv2.COLOR_BGR2HSV))
    bins = hue.ravel() % _HUE_RANGE // (_HUE_RANGE // HUE_BINS)
    return np.bincount(bins, weights=saturation.ravel(), minlength=HUE_BINS) / hue.size


def _lost_percent(grey_before: Array, grey_after: Array) -> float:
    turned_black = (grey_before >= _DARKEST_TONE) & (grey_after <= _BLACK)
    turned_white = (grey_before <= _BRIGHTEST_TONE) & (grey_after >= _WHITE)
    return 100 * float((turned_black | turned_white).mean())


def _detail(grey_frame: Array) -> float:
    """Returns the mean absolute difference of two Gaussian blurs, a band-pass that leaves out most pixel noise."""
    fine, coarse = (cv2.GaussianBlur(floats(grey_frame), (0, 0), sigma) for sigma in _DETAIL_SIGMAS)
    return float(np.abs(fine - coarse).mean())


def _colour_noise(frame: Array) -> float:
    """Returns the mean absolute deviation of the chroma, which is BGR minus grey, from its 3 x 3 mean."""
    chroma = floats(bgr(frame)) - grey(frame)[..., None]
    return float(np.abs(chroma - cv2.blur(at_least_two_pixels(chroma), (3, 3))).mean())
