"""The steps from a description of the water to one correction for the whole frame.

A map is (3, 4): it takes blue, green, red and 1 to new colours, all from 0 to 1.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, ramp
from uw_enhance_ros.imaging.survey import Survey
from uw_enhance_ros.methods.auto.model import Recipe
from uw_enhance_ros.methods.auto.water import Water, ends
from uw_enhance_ros.temporal.scene import Scene

UNCHANGED = np.eye(3, 4)
LUMINANCE = np.array([0.114, 0.587, 0.299])
TO_OPPONENTS = np.array([LUMINANCE, [1, -1, 0], [0, -1, 1]])  # Grey, blue over green, red over green
LENDER = np.array([-0.5, 1, 0])  # Green less half of blue: a spectrum that falls towards green goes on falling.
MOST_BORROWED = 3.0
MOST_NOISE = 8.0  # Levels of noise that gain may lead to.
GOOD, POOR = 0.06, 0.2  # Shortfall of red or of range at which correction begins, and is in full force.
BLUE_WATER = (0.03, 0.22)  # Excess of blue over green from which warmth is mistrusted, to where none is added.
CAST = (0.012, 0.065)  # Mean colour at which its correction begins, and is in full force
RICH_RED = (0.24, 0.31)  # A scene whose red varies this much has lost none, whatever its mean.
OVERSHOOT = 0.3  # Of the cast
GREEN = 0.05  # The excess of green that a scene may have of its own
LACK = (0.03, 0.3)  # Shortfall of red at which warmth may be added, and at which the most may
MOST_WARMTH, LEAST_WARMTH = 0.6, 0.06
OVEREXPOSED = (0.02, 0.14)  # Share of the scene whose green has clipped
LAST_RED = (0.04, 0.12)  # The highest red of a scene that has none, and of one that has some
SUNK = 0.08  # Dark tones that lag by this much are about to be lost.
_FROM_OPPONENTS = np.linalg.inv(TO_OPPONENTS)
_TINT = np.outer([-1, 2, -1], [-1, 2, -1]) / 6


class Correction(NamedTuple):
    rows: Array  # A map to grey, blue over green and red over green
    bend: float  # Lifts the mid-tones, from -1 to 1
    warmth: float  # How far a bluish pixel may turn red or yellow, as a share of its grey
    behind: float = 0.0  # From 0 to 1: how far it lags behind a scene that has become darker


def correct(seen: Survey, water: Water, recipe: Recipe) -> Correction:
    borrowed, recipe = borrowing(water, recipe), for_lost_channels(recipe, water)
    bold = stretch(water, borrowed, red_range(seen, borrowed), recipe)
    boldness = 0.5 + 0.5 * math.tanh(0.5 + 2 * recipe.boldness)
    chosen = trimmed(boldness * bold + (1 - boldness) * mild(water, recipe), water, recipe)
    force = need(water)
    rows = TO_OPPONENTS @ (UNCHANGED + force * (restrained(chosen, water) - UNCHANGED))
    rows = without_green(without_new_cast(rows, water), water)
    level = rows[0, :3] @ water.mean + rows[0, 3]
    bend = force * water.detail * (0.3 * recipe.bend + recipe.exposure_pull * (0.45 - level))
    return Correction(rows, min(max(bend, -0.6), 0.6), warmth(water))


def for_lost_channels(recipe: Recipe, water: Water) -> Recipe:
    """The model's data has next to no such scenes.

    Where green has clipped, a scene is overexposed and greener than it measures. Where red is gone, only the bold
    correction has any to give.
    """
    clipped, gone = ramp(water.clipped, *OVEREXPOSED), 1 - ramp(water.high[2], *LAST_RED)
    return recipe._replace(boldness=recipe.boldness + clipped + 0.4 * gone, bend=recipe.bend - clipped)


def borrowing(water: Water, recipe: Recipe) -> float:
    """Water takes red first, and what is left is too noisy to amplify. This much of the `LENDER` is added to it."""
    _, green, red = water.mean.tolist()
    missing = recipe.red_share * max(green - red, 0) + recipe.dark_red_share * max(min(green, 0.25) - red, 0)
    share = (
        (missing + 0.05 * recipe.least_share)
        * math.exp(0.5 * recipe.borrowing)
        / (max(LENDER @ water.mean, 0.02) + 0.1)
    )
    return min(max(share, 0.0), MOST_BORROWED)


def red_range(seen: Survey, borrowed: float) -> Array:
    """The ends of red after borrowing."""
    span, lowest = 1 + 1.5 * borrowed, -0.5 * borrowed
    row = np.append(borrowed * LENDER + [0, 0, 1], -255 * lowest) / span
    return ends(cv2.transform(seen.thumbnail, row[None]), 0, seen.inside) * (span / 255) + lowest


def stretch(water: Water, borrowed: float, red: Array, recipe: Recipe) -> Array:
    """Backscatter adds a veil to each channel and attenuation scales it. This map undoes both."""
    low, high = np.append(water.low[:2], red[0]), np.append(water.high[:2], red[1])
    span = high - low + 0.004
    gain = (span**4 + 0.01 * recipe.narrowest**4) ** -0.25
    black = recipe.veil_kept * (1 - gain * span) * np.maximum(low, 0) / (np.abs(low) + np.maximum(1 - high, 0) + 0.02)
    rows = np.eye(3, 4)
    rows[2, :3] += borrowed * LENDER
    rows[:, 3] = -low
    rows *= gain[:, None]
    rows[:, 3] += black
    return rows


def mild(water: Water, r: Recipe) -> Array:
    """A map for water that tints a scene but hides little of it."""
    change = np.array(
        [
            [r.mild_blue_gain, r.mild_blue_from_green, r.mild_blue_from_red],
            [r.mild_green_from_blue, r.mild_green_gain, r.mild_green_from_red],
            [r.mild_red_from_blue, r.mild_red_from_green, r.mild_red_gain],
        ]
    )
    shift = 0.1 * np.array([r.mild_blue_shift, r.mild_green_shift, r.mild_red_shift])
    shift -= np.array([r.mild_blue_balance, r.mild_green_balance, r.mild_red_balance]) * (
        water.mean - water.mean.sum() / 3
    )
    return _through(np.eye(3) + 0.5 * change, water.mean, water.mean + shift)


def trimmed(rows: Array, water: Water, r: Recipe) -> Array:
    """The map with the recipe's gains, shifts and saturation."""
    gain = np.exp(0.2 * (r.gain + np.array([r.blue_gain, r.green_gain, r.red_gain])))
    mean = rows[:, :3] @ water.mean + rows[:, 3] + 0.05 * np.array([r.blue_shift, r.green_shift, r.red_shift])
    saturation = math.exp(0.2 * r.saturation)
    mix = saturation * (np.eye(3) + 0.2 * r.tint * _TINT) + (1 - saturation) / 3
    return mix @ _through(gain[:, None] * rows[:, :3], water.mean, mean)


def restrained(rows: Array, water: Water) -> Array:
    """The map with no more gain than the noise allows, and with none in open water, which has nothing to show."""
    gain = float(np.abs(LUMINANCE @ rows[:, :3]).sum())
    allowed = max(MOST_NOISE / water.noise, 1.5)
    kept = water.detail * (min((allowed - 1) / (gain - 1), 1) if gain > 1 else 1)
    mean = rows[:, :3] @ water.mean + rows[:, 3]
    matrix = np.eye(3) + kept * (rows[:, :3] - np.eye(3))
    return _through(matrix, water.mean, water.mean + water.detail * (mean - water.mean))


def without_new_cast(rows: Array, water: Water) -> Array:
    """A cast may be removed, but hardly deepened or reversed. A scene without one keeps its hues.

    `rows` give opponent colours, as in a `Correction`.
    """
    level, *cast = (TO_OPPONENTS @ water.mean).tolist()
    size = math.hypot(*cast)
    own = TO_OPPONENTS[1:] @ UNCHANGED
    force = ramp(size, *CAST) * (1 - ramp(math.sqrt(water.covariance[2, 2]), *RICH_RED))
    colours = own + force * (rows[1:] - own)
    mean = colours[:, :3] @ water.mean + colours[:, 3]
    excess = mean - mean.clip(np.minimum(cast, 0) - OVERSHOOT * size, np.maximum(cast, 0) + OVERSHOOT * size)
    colours[:, :3] -= np.outer(excess / max(level, 0.02), LUMINANCE)
    return np.concatenate([rows[:1], colours])


def without_green(rows: Array, water: Water) -> Array:
    """Green that is left in the bright tones is water: where green clips, its stretch falls short."""
    bright = np.minimum(_probes(water)[:, 1], 1)
    left = max(-float((rows[1:] @ bright).max()) - GREEN, 0) * water.detail * need(water)
    change = np.append(LUMINANCE * left / max(LUMINANCE @ bright[:3], 0.02), 0)
    return rows + np.outer(TO_OPPONENTS @ [0, -1, 0], change)


def colour_gain(correction: Correction) -> float:
    """By how much it multiplies differences of colour, and with them colour noise."""
    return math.hypot(*correction.rows[1:, :3].dot(_FROM_OPPONENTS[:, 1:]).ravel().tolist()) / math.sqrt(2) + 1e-3


def need(water: Water) -> float:
    """From 0 for a picture that has its red and fills its range, to 1."""
    _, green, red = water.mean.tolist()
    return ramp(max((green - red) / (green + 0.02), 1 - (water.high - water.low).min()), GOOD, POOR)


def warmth(water: Water) -> float:
    """In blue water, all that is near is less blue than the rest. Taking the blue out would turn it copper."""
    blue, green, red = water.mean.tolist()
    trusted = ramp((green - red) / (green + 0.02), *LACK) * (1 - ramp((blue - green) / (green + 0.05), *BLUE_WATER))
    return LEAST_WARMTH + (MOST_WARMTH - LEAST_WARMTH) * trusted


def dosed(correction: Correction, colour: float, contrast: float) -> Correction:
    """With that much of its change to the colours, and of its change to the greys."""
    unchanged = TO_OPPONENTS @ UNCHANGED
    rows = unchanged + np.array([[contrast], [colour], [colour]]) * (correction.rows - unchanged)
    return correction._replace(rows=rows, bend=correction.bend * min(contrast, 1))


class Aim(NamedTuple):
    """A correction to move towards, and by how many levels a step in its numbers moves the colours of this scene."""

    numbers: Array
    effects: Array  # (n, numbers). The greatest counts.
    dark: Array  # A dark colour of the scene

    @classmethod
    def at(cls, correction: Correction, water: Water) -> "Aim":
        probes, effects = _probes(water), np.zeros((13, 14))
        moves = np.einsum("ij,kp->ipjk", _FROM_OPPONENTS, probes).reshape(6, 12)
        effects[:6, :12], effects[6:12, :12], effects[:12, 12], effects[12, 13] = moves, -moves, 1 / 4, 1 / 4
        return cls(np.append(correction.rows, [correction.bend, correction.warmth]), 255 * effects, probes[:, 0])


def steadied(aim: Aim, scene: Scene) -> Correction:
    """Steadied as a whole, at a rate that is judged by the colours of this scene."""
    values = scene.smoothed("correction", aim.numbers, lambda _, step: max(map(abs, aim.effects.dot(step).tolist())))
    darker = max(float((aim.numbers - values)[:4].dot(aim.dark)) / SUNK - 0.5, 0)
    behind = min(scene.smoothed_number("behind", min(darker, 4), 18), 1)
    return Correction(values[:12].reshape(3, 4), float(values[12]), float(values[13]), behind)


def _probes(water: Water) -> Array:
    """(4, 2): a dark and a bright colour of the scene, as a map takes them."""
    spread = water.covariance.sum(1) / math.sqrt(max(water.covariance.sum(), 0) + 1e-6)
    probes = np.ones((4, 2))
    probes[:3] = water.mean[:, None] + np.outer(spread, [-1.5, 1.5])
    return probes


def _through(matrix: Array, colour: Array, target: Array) -> Array:
    """The map with this matrix that takes `colour` to `target`."""
    return np.concatenate([matrix, (target - matrix @ colour)[:, None]], 1)
