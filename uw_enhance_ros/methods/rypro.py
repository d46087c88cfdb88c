"""Denoising, stretching and CLAHE in RGB, then sharpening of the luminance.

J. Banerjee, R. Ray, S. R. K. Vadali, S. N. Shome and S. Nandy, "Real-time underwater image enhancement: An improved
approach for imaging with AUV-150", Sadhana 41(2), pp. 225-244, 2016, doi:10.1007/s12046-015-0446-7.

The paper calls the method RYPro, for RGB and YCbCr processing. Equation and section numbers are the paper's.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, grey, to_bytes, to_planes
from uw_enhance_ros.imaging.filters import denoise
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

DOMINANT_CHANNEL_GAIN = 128  # About how many levels the output changes by when another channel becomes dominant.


@dataclass(frozen=True)
class Parameters:
    sigma: float = parameter(0.5, "Sigma of the 3 x 3 Gaussian, in pixels.", (0.1, 1))
    diffusion_steps: int = parameter(2, "Steps of Perona-Malik diffusion; 0 is off.", (0, 20))
    diffusion_k: float = parameter(1.0, "K: edges above this many levels stop the diffusion.", (0.5, 255))
    clip_limit: float = parameter(0.05, "CLAHE's limit on MATLAB's scale; higher is harsher.", (0, 1))
    grid: int = parameter(2, "CLAHE's tiles along each side.", (1, 16))
    sharpen: float = parameter(1.0, "Weight of the Laplacian; 0 is off.", (0, 3))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    # Section 3.1: a Gaussian, anisotropic diffusion (eq. 1 and 2) and a median (eq. 4).
    denoised = denoise(frame, parameters.sigma, parameters.diffusion_steps, parameters.diffusion_k)

    # Section 3.2a: all channels but the dominant one are stretched (eq. 5). The choice of that channel is smoothed as
    # three weights, so that a change fades in.
    limits = scene.cached_smoothed(
        "limits", lambda: histograms.channel_extremes(scene.region(denoised)), sensitivity.of_range
    )
    is_dominant = scene.cached_smoothed(
        "dominant",
        lambda: np.arange(3) == histograms.channel_means(scene.sample(denoised)).argmax(),
        sensitivity.constant(DOMINANT_CHANNEL_GAIN),
    )
    stretch_luts = histograms.stretch_luts(limits)
    luts = to_bytes(stretch_luts + is_dominant[:, None] * (LEVELS - stretch_luts))

    # Section 3.2b: CLAHE (eq. 6 to 8), with its limit converted from MATLAB's scale to OpenCV's.
    clip_limit = 1 + 255 * parameters.clip_limit
    equalised = shared_steps.clahe(denoised, scene, grid=parameters.grid, clip_limit=clip_limit, input_luts=luts)

    # Section 3.3: Y is stretched, median-filtered and sharpened. Y of eq. 9 is the luma on a scale of 16..235, so the
    # luma serves as well. The median commutes with the stretch, and is taken first.
    luma = grey(equalised)
    low, high = scene.cached_smoothed(
        "luma_limits", lambda: histograms.channel_extremes(scene.region(luma)), sensitivity.of_range
    )
    gain, offset = histograms.stretch_coefficients(low, high)
    return sharpen_luma(equalised, luma, cv2.medianBlur(luma, 3), gain.item(), offset.item(), parameters.sharpen)


@kernel()
def sharpen_luma(frame: Array, luma: Array, median: Array, gain: float, offset: float, weight: float) -> Array:
    """Replace the frame's uint8 (h, w) `luma` by gain * (median - weight * Laplacian(median)) + offset.

    With Cb and Cr unchanged, the inverse of eq. 9, which eq. 10 misprints, adds the same amount to all three channels.
    """
    laplacian = cv2.Laplacian(median, cv2.CV_32F, borderType=cv2.BORDER_REFLECT)
    new_luma = (floats(median) - weight * laplacian) * gain + offset
    return from_planes(to_planes(frame) + (new_luma - luma))
