"""Denoising, stretching and CLAHE in RGB, then sharpening of the luminance.

Banerjee, Ray, Vadali, Shome and Nandy, "Real-time underwater image enhancement: An improved
approach for imaging with AUV-150".
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, grey, planes, to_bytes
from uw_enhance_ros.imaging.clahe import clahe
from uw_enhance_ros.imaging.filters import denoise
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_range, times


@dataclass(frozen=True)
class Parameters:
    sigma: float = parameter(0.5, "Sigma of the 3 x 3 Gaussian, in pixels.", (0.1, 1))
    diffusion_steps: int = parameter(2, "Steps of Perona-Malik diffusion; 0 is off.", (0, 20))
    diffusion_k: float = parameter(1.0, "K: edges above this many levels stop the diffusion.", (0.5, 255))
    clip_limit: float = parameter(0.05, "CLAHE's limit on MATLAB's scale; higher is harsher.", (0, 1))
    grid: int = parameter(2, "CLAHE's tiles along each side.", (1, 16))
    sharpen: float = parameter(1.0, "Weight of the Laplacian; 0 is off.", (0, 3))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    # 3.1: noise removal, eq. 1, 2 and 4
    clean = denoise(frame, p.sigma, p.diffusion_steps, p.diffusion_k)

    # 3.2a: stretch all planes but the dominant one, eq. 5. A change of plane fades in on video.
    limits = scene.cached_smoothed("range", lambda: histograms.extremes(scene.region(clean)), as_range)
    dominant = scene.cached_smoothed(
        "dominant", lambda: np.arange(3) == histograms.means(scene.sample(clean)).argmax(), times(128)
    )
    stretched = histograms.stretch_tables(limits)
    tables = to_bytes(stretched + dominant[:, None] * (LEVELS - stretched))
    # 3.2b: eq. 6 to 8
    balanced = clahe(clean, scene, grid=p.grid, clip=1 + 255 * p.clip_limit, before=tables)

    # 3.3: Y of eq. 9 is grey on a scale of 16..235. The median commutes with the stretch.
    luminance = grey(balanced)
    low, high = scene.cached_smoothed("luminance", lambda: histograms.extremes(scene.region(luminance)), as_range)
    shift, at_one = histograms.stretch(np.arange(2), low, high).tolist()
    return sharpen_luminance(balanced, luminance, cv2.medianBlur(luminance, 3), at_one - shift, shift, p.sharpen)


@kernel()
def sharpen_luminance(frame: Array, old: Array, new: Array, gain: float, shift: float, weight: float) -> Array:
    """Replace the luminance `old` by `new`, stretched and less `weight` times its Laplacian.

    With Cb and Cr untouched, the inverse of eq. 9 adds the same change to all three planes.
    """
    laplacian = cv2.Laplacian(new, cv2.CV_32F, borderType=cv2.BORDER_REFLECT)
    return from_planes(planes(frame) + ((floats(new) - weight * laplacian) * gain + shift - old))
