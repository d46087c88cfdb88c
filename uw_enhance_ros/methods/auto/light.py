"""The steps that differ from place to place: even light, and local contrast where there is signal.

They work on a grid of cells, in levels, and end in the map that `render.restore` takes. kernels/c/light.c repeats
the constants that its loops need.
"""

import functools
import math

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, grey, ramp
from uw_enhance_ros.imaging.survey import Survey
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.methods.auto.colour import LUMINANCE, Correction, colour_gain
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import times

CELL = 4  # Samples of the thumbnail along a side
NEAR, WIDE = 0.9, 1.7  # Cells: the sigma of the surroundings that contrast is taken against, and of the light

# A lamp's light, in natural logarithms. Each pair runs from no lamp to a certain one.
FALLOFF = (0.12, 0.32)  # It fades towards the sides and into the distance,
DOWNWARD = (-0.22, -0.06)  # it is not brightest at the top, as daylight is,
SMOOTHNESS = (0.7, 1.2)  # and it outweighs the light and dark of things.

SHADING = 0.38  # The power to which the light is raised
UNLIT, LIT = 24.0, 44.0  # Water below the first is black, and stays so.
BLACK_WATER = (15.0, 35.0)  # Up to the first, what drifts in it gets no gain at all.
MOST_LIFT, LEAST_GAIN = 2.2, 0.65  # Against the camera's picture

TEXTURE = (8.0, 27.0)  # Levels of it to aim for, in daylight and under a lamp
MOST_GAIN, MOST_BOOST = 3.0, 1.8  # On detail: against the camera's picture, and against the evened one
FINE_SIGNAL, COARSE_SIGNAL = (1.1, 2.0), (0.3, 0.7)  # Texture and relief over noise: what it feigns, and enough
SNOWY = (1.8, 2.8)  # Bright detail over dark detail
LEAST_NOISE, MOST_NOISE = 0.8, 10.0  # Levels. Compression hides noise, but leaves steps in its place.
BUSY = 24.0  # Levels between cells at which local contrast is halved, since there it would draw halos
MOST_COLOUR_GAIN = 1.1  # Under a lamp; more would bring colour noise up.
_TEXTURE_EFFECT = times(np.reshape([4, 60], (2, 1, 1)))


def even_out(seen: Survey, correction: Correction, noise: float, amount: float, scene: Scene) -> Array:
    """The map to go with `correction`. `amount` scales all that it does."""
    shape = maps.reduced_shape(seen.thumbnail.shape, CELL)
    colours = scene.smoothed_map("cells", cells(seen, shape), times(MOST_GAIN / 2))
    texture = scene.cached_smoothed("texture", lambda: textures(seen, shape, noise), _TEXTURE_EFFECT, local=True)
    likeness = scene.cached("likeness", lambda: lamp_likeness(_mixed(LUMINANCE, colours)))
    lamp = scene.smoothed_number("lamp", likeness, 60)

    *row, offset = correction.rows[0].tolist()
    gain, black, planes = max(sum(row), 0.2), 255 * offset, illumination(colours, floats(row))
    light, corrected = planes[2:4].reshape(2, -1).dot(planes[5].ravel()).tolist()
    mean, level = scene.smoothed_number("light", light), scene.smoothed_number("level", corrected + black)
    level = max(min(level, mean), min(1.15 * mean, 110))  # Dim scenes rise a little, and bright ones do not.
    aim, most_total = TEXTURE[0] + lamp * (TEXTURE[1] - TEXTURE[0]), min(MOST_GAIN, MOST_NOISE / noise)
    colour_room = MOST_COLOUR_GAIN / colour_gain(correction)
    return local_map(planes, texture, floats([gain, black, amount, lamp, mean, level, aim, most_total, colour_room]))


@kernel(lambda colours, _: np.empty((6, *colours.shape[1:]), np.float32))
def illumination(colours: Array, row: Array) -> Array:
    """The greys by `row`; the ground's; the light, as it is and by `row`; from 0 to 1 how surely a place is lit;
    and its share in a mean over the lit places.
    """
    tones = _mixed(row, colours)
    # Medians keep things out of the light, which would otherwise brighten the ground around a dark rock.
    ground, light = cv2.medianBlur(tones, 5), _blur(cv2.medianBlur(_mixed(LUMINANCE, colours), 5), WIDE)
    lit = ramp(light, UNLIT, LIT)
    return np.stack([tones, ground, light, _blur(ground, WIDE), lit, (lit + 1e-3) / (lit + 1e-3).sum()])


@kernel(lambda planes, *_: np.empty((4, *planes.shape[1:]), np.float32))
def local_map(planes: Array, textures: Array, numbers: Array) -> Array:
    """From those of `illumination` and of `textures`, and the numbers of `even_out`."""
    (tones, ground, light, corrected, lit, _), (texture, signal) = planes, floats(textures)
    gain, black, amount, lamp, mean, level, aim, most_total, colour_room = numbers.tolist()
    signal = signal * lit
    wanted = evened_light(light, mean, level, _blur(signal, WIDE))
    gains = (wanted - black + 4) / (np.maximum(corrected, 0) + 4)
    gains = 1 + amount * lamp * (gains.clip(LEAST_GAIN / max(gain, 1), max(MOST_GAIN / gain, 1)) - 1)
    gains -= amount * (1 - ramp(light, *BLACK_WATER)) * np.maximum(gains - 1 / max(gain, 1), 0)

    total = np.minimum(aim / (texture + 0.01), most_total)
    pivot, boost = local_contrast(
        gains * tones + black,
        gains * ground + black,
        amount * signal * (total / (gain * gains) - 1).clip(0, MOST_BOOST),
    )
    return floats([gains, pivot, boost, 1 + amount * lamp * (np.minimum(colour_room / gains, 1) - 1)])


def _mixed(row: Array, colours: Array) -> Array:
    return np.einsum("c,cyx->yx", floats(row), colours)


def cells(seen: Survey, shape: tuple[int, int]) -> Array:
    """The mean colours of the cells. Under an overlay, they are those of its surroundings."""
    means = maps.block_means(seen.thumbnail, *shape)
    if seen.inside is None:
        return means
    clear = maps.block_means(seen.inside[..., None], *shape)[0] > 254
    weights = np.where(clear, np.float32(1), np.float32(1e-5))
    return np.where(clear, means, np.stack([_blur(m * weights, WIDE) for m in means]) / _blur(weights, WIDE))


def textures(seen: Survey, shape: tuple[int, int], noise: float) -> Array:
    """Two planes: the levels of fine structure, and from 0 to 1 how surely it is signal.

    Things cast shadows, but marine snow and lettering are only ever brighter than what is around them.
    """
    tones = grey(seen.thumbnail)
    layers = cv2.merge([cv2.subtract(seen.smooth, tones), cv2.subtract(tones, seen.smooth), seen.relief])
    darker, brighter, relief = (_blur(plane, NEAR) for plane in maps.block_means(layers, *shape))
    texture, noise = 2.5 * darker, max(noise, LEAST_NOISE)
    signal = np.maximum(ramp(texture / noise, *FINE_SIGNAL), ramp(relief / noise, *COARSE_SIGNAL))
    return np.stack([texture, signal * (1 - ramp(brighter / (darker + 0.1), *SNOWY))])


def lamp_likeness(greys: Array) -> float:
    """From 0 to 1: how far the cells' greys are those of a beam, judged by the quadratic surface through them."""
    if min(greys.shape) < 3:
        return 0.0
    terms, solver = _quadratic(greys.shape)
    logs = np.log(greys.ravel() + 10)
    fit = solver @ logs
    surface = terms @ fit
    _, down, across, bowl_down, bowl_across, _ = fit.tolist()
    falloff = -bowl_across + 0.5 * (max(down, 0) + abs(across) + max(-bowl_down, 0))
    smoothness = surface.std() / ((logs - surface).std() + 0.01)
    return ramp(falloff, *FALLOFF) * ramp(down, *DOWNWARD) * ramp(smoothness, *SMOOTHNESS)


@functools.lru_cache(maxsize=4)
def _quadratic(shape: tuple[int, ...]) -> tuple[Array, Array]:
    y, x = ((2 * np.indices(shape).reshape(2, -1).T + 1) / shape - 1).T
    terms = np.stack([np.ones_like(y), y, x, y * y, x * x, x * y], 1)
    return terms, np.linalg.pinv(terms)


def evened_light(light: Array, mean: float, level: float, signal: Array) -> Array:
    """The grey that each place is to have, where the light's `mean` is to become `level`."""
    lift = level / (mean + 1) * ((light + 1) / (mean + 1)) ** (SHADING * min(mean / (level + 1), 1) - 1)
    most = 1 + (MOST_LIFT - 1) * signal
    return light * np.minimum(lift, most)


def local_contrast(tones: Array, ground: Array, wanted: Array) -> tuple[Array, Array]:
    """The pivot and the boost, smoothed as in a guided filter so that neither crosses a strong edge."""
    mean = _blur(tones, NEAR)
    boost = wanted * BUSY**2 / (BUSY**2 + np.maximum(_blur(tones * tones, NEAR) - mean * mean, 0)) + 1e-4
    smooth = _blur(boost, NEAR)
    return _blur(boost * ground, NEAR) / smooth, smooth


def _blur(plane: Array, sigma: float) -> Array:
    size = 2 * math.ceil(2.5 * sigma) + 1
    return cv2.GaussianBlur(plane, (size, size), sigma, borderType=cv2.BORDER_REPLICATE)
