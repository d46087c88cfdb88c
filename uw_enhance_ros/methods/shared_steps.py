"""Steps that several methods use: operations from `imaging`, with their statistics passed through the `Scene`.

Each step keeps its statistics under a fixed name, so a method may use it once per frame.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from uw_enhance_ros.imaging import histograms, hsi, maps, retinex, sampling, thumbnail
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.clahe import interpolate_tile_luts, tile_luts
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import MAX_CACHE_AGE, Scene

# These were tuned by eye.
CLAHE_SAMPLES_PER_TILE = 2048  # Pixels.
MIN_CLAHE_SAMPLES = 1 << 16  # Pixels of the whole frame.
MAX_SHARED_CLAHE_GRID = 2  # Tiles along a side. Tiles this large show much the same in both cameras of a pair.
LOG_SURROUND_GAIN = 600.0  # Output levels per unit of a surround's logarithm, in a frame of low contrast.
MAX_SCENE_MASK_AGE = 2 * MAX_CACHE_AGE  # Smoothing times. Overlays do not move, so they are searched for less often.

# The size of CLAHE's sample depends on a parameter, so each enhancer retains its own index. This cache of one spares
# a series of single images from building it each time.
_clahe_sample_index = functools.lru_cache(maxsize=1)(sampling.sample_index)


def clahe(image: Array, scene: Scene, *, grid: int, clip_limit: float, input_luts: Array | None = None) -> Array:
    """Apply CLAHE to each channel of a uint8 image, over `grid` x `grid` tiles whose tables are smoothed over time.

    `clip_limit` is a multiple of the height of a flat histogram, as in OpenCV. `input_luts` are uint8 (channels, 256)
    tables to apply first. The tiles always cover the whole frame, whatever the region of interest.
    """
    shape = image.shape[:2]
    pixels = max(MIN_CLAHE_SAMPLES, grid * grid * CLAHE_SAMPLES_PER_TILE)
    index = scene.retained(
        "clahe_index", (shape, pixels), lambda: _clahe_sample_index(shape, sampling.FULL_FRAME, pixels)
    )

    def measure() -> Array:
        return tile_luts(sampling.take(image, index), grid, clip_limit, input_luts)

    luts = scene.cached_smoothed("clahe_luts", measure, local=grid > MAX_SHARED_CLAHE_GRID)
    return interpolate_tile_luts(np.atleast_3d(image), floats(luts)).reshape(image.shape)


def stretch_hsi(frame: Array, scene: Scene) -> Array:
    """Stretch a BGR frame's HSI saturation to 0..1 and its intensity to 0..255, from their extremes. Hue is kept."""
    low, high = scene.cached_smoothed("hsi_range", lambda: hsi.hsi_extremes(scene.region(frame)), sensitivity.of_range)
    gains, offsets = histograms.stretch_coefficients(low, high, np.array([1, 255]))
    s_gain, i_gain = gains.tolist()
    s_offset, i_offset = offsets.tolist()
    return hsi.scale_hsi(frame, s_gain, s_offset, i_gain, i_offset)


def retinex_surrounds(image: Array, scales: Sequence[float], scene: Scene, name: str) -> list[Array]:
    """Blur a uint8 image by exp(-r^2 / c^2) for each scale c in pixels, and return the low-resolution maps.

    All but the narrowest blur reach so far that a moving object would change still parts of the picture, so they are
    smoothed over time, under `name`.
    """
    surrounds = maps.gaussian_blurs(image, [scale / math.sqrt(2) for scale in scales])
    for number, scale in enumerate(scales):
        if scale != min(scales):
            surrounds[number] = scene.smoothed_map(f"{name}_surround_{number}", surrounds[number], _log_sensitivity)
    return surrounds


def retinex_log_surround(frame: Array, scales: Sequence[float], scene: Scene) -> Array:
    """Return a (3, m, n) map: the mean over the `scales` of ln(blurred frame + 1)."""
    return maps.average([retinex.log(surround + 1) for surround in retinex_surrounds(frame, scales, scene, "colour")])


def scene_mask(frame: Array, scene: Scene) -> Array | None:
    """Return the thumbnail-sized mask that is 0 on overlays, such as logos and borders, or None if there are none."""
    return scene.cached("scene_mask", lambda: thumbnail.find_scene_mask(frame, scene.roi), MAX_SCENE_MASK_AGE)


def _log_sensitivity(value: Array, change: Array) -> Array:
    """Return the output change in levels for a change of a level whose logarithm, ln(value + 1), is used."""
    return LOG_SURROUND_GAIN * abs(change) / (value + 1)
