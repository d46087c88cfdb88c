"""Image quality measures. Each takes uint8 frames, BGR or mono, and names its convention."""

from uw_enhance_ros.metrics.colour import cef, colour_cast, colourfulness, uciqe
from uw_enhance_ros.metrics.reference import mse, pcqi, psnr, ssim
from uw_enhance_ros.metrics.tone import eme, entropy, pqm, rcef
from uw_enhance_ros.metrics.underwater import uiqm

__all__ = [
    "cef",
    "colour_cast",
    "colourfulness",
    "eme",
    "entropy",
    "mse",
    "pcqi",
    "pqm",
    "psnr",
    "rcef",
    "ssim",
    "uciqe",
    "uiqm",
]
