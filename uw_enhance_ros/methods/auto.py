"""The default: restores red, lifts the veil and rolls highlights off, in one pass.

Every pixel goes through the same few operations, so edges get no halos and a stereo pair matches.
docs/methods.md gives the reasoning, and benchmarks/fit_auto.py fits the constants.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging import survey
from uw_enhance_ros.imaging.arrays import Array, floats, from_planes, planes
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.imaging.kernels import kernel
from uw_enhance_ros.imaging.scene import Scene
from uw_enhance_ros.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    colour: float = parameter(1.0, "How much of the colour cast to remove.", (0, 1))
    contrast: float = parameter(1.0, "How much contrast to add; 0 keeps the camera's.", (0, 1.5))
    denoise: float = parameter(0.0, "How much noise to smooth away; above 0 it takes a second pass.", (0, 1))


class Fitted(NamedTuple):
    red_share: float = 0.57  # Of the red that is missing against green, this much is taken from green.
    blue_share: float = 0.11  # Likewise for blue, which green water absorbs.
    onset: float = 0.37  # Exponent on the shortfall: below 1, a mild cast gets more than its share.
    most_gain: float = 3.6  # The common gain approaches this.
    coupling: float = 0.19  # Pulls each channel's gain towards the common one.
    veil_kept: float = 0.25  # Where the gain cannot fill the range: how far black stays lifted.
    black: float = 0.001  # The darkest tones are set this far below zero.
    exposure_pull: float = 0.2  # Draws the mean towards
    mid_grey: float = 0.43  # this level.
    fading: float = 0.26  # Gain amplifies colour errors too, so saturation goes with gain ** -fading.
    vividness: float = 0.29  # Saturation given back for what borrowing from green took.
    tint_damping: float = 0.2  # Red is least certain, and its errors show as green or magenta.


FITTED = Fitted()
TAIL = 0.003  # Share of the scene beyond each end of the stretch.
GREEN = 0.07  # The excess of green that a scene may have of its own.
KNEE = 0.88  # Above this, highlights are compressed instead of clipped.
SPARING = 0.6  # How much less is borrowed from green by a pixel that has its own red or blue.
MOST_NOISE = 8.0  # Levels of noise that gain may lead to.
FLAT, DETAILED = 1.0, 3.5  # Levels of structure with nothing to stretch, and with enough.
NOISE_STRUCTURE = 0.4  # The structure that one level of noise feigns.
GOOD, POOR = 0.08, 0.3  # Shortfall of red or of range at which correction begins, and is in full force.
_TINT_AXIS = np.outer([-1, 2, -1], [-1, 2, -1]) / 6


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    noise = scene.steady("noise", survey.noise_levels(frame, scene)[1])
    result = restore(frame, plan(survey.survey(frame, scene), float(noise), p, scene), KNEE)
    return bilateral(result, 2, 100 * p.denoise + 1) if p.denoise else result


def plan(seen: survey.Survey, noise: float, p: Parameters, scene: Scene, k: Fitted = FITTED) -> Array:
    """The coefficients for `restore`, from what was seen and its noise in levels."""
    colours = seen.colours
    # 1. Water takes red first, and what is left is too noisy to amplify. Borrow from green.
    raw_means = scene.steady("raw_means", colours.mean(1))
    shortfall = np.maximum(raw_means[1] - raw_means, 0) / (raw_means[1] + 0.02)
    borrow = p.colour * shortfall**k.onset * [k.blue_share, 0, k.red_share] * _ramp(shortfall.max(), GOOD, POOR)
    colours = colours + floats(borrow)[:, None] * colours[1] * (1 - SPARING * colours)
    low, high, means = scene.steady("tones", [*survey.limits(colours, TAIL), colours.mean(1)])
    low, high = low.min() + p.colour * (low - low.min()), high.max() + p.colour * (high - high.max())
    span = high - low + 0.004

    # Flat water has nothing to bring out, and a good picture needs nothing.
    detail = float(scene.steady("detail", _ramp(seen.structure - NOISE_STRUCTURE * noise, FLAT, DETAILED)))
    need = _ramp(max(shortfall.max(), 1 - span.min()), GOOD, POOR)

    # 2. Backscatter adds a veil to each channel and attenuation scales it. Undo both.
    full = span.prod() ** (-1 / 3)
    common = min((full**-4 + k.most_gain**-4) ** -0.25, max(MOST_NOISE / noise, 1.5)) ** detail
    gain = common * (1 / (span * full)) ** ((1 - k.coupling) * detail)
    brightest = 1 + borrow * (1 - SPARING)
    lift = k.veil_kept * (low + 0.01) / (low + np.maximum(brightest - high, 0) + 0.02)
    stretched = gain * (means - low) + (1 - gain * span) * lift - k.black
    level = means + detail * (stretched - means)
    wanted = max(common, 1) ** (p.contrast - 1)
    centre = raw_means.mean() + min(p.contrast, 1) * (level.mean() - raw_means.mean())
    level, gain, common = centre + wanted * (level - level.mean()), wanted * gain, wanted * common
    offset = level - gain * means
    white = np.maximum(gain * brightest + offset, 1)
    shoulder = 1 / (1 - KNEE) - 1 / (white - KNEE)  # The camera's white lands exactly on 1.

    # 3. Bend the mid-tones, which moves neither black nor white.
    # Green that is left in them is water: where green clips, its stretch falls short.
    tones = (colours[:, ::4] * floats(gain)[:, None] + floats(offset)[:, None]).clip(0, 1)
    weights = tones[1] ** 2 * (1 - tones.mean(0))
    blue, green, red = scene.steady("mid_tones", (tones * weights).sum(1) / (weights.sum() + 1e-6))
    pull = np.array([0, -p.colour * max(green - max(blue, red) - GREEN, 0), 0])
    pull += k.exposure_pull * min(p.contrast, 1) * (k.mid_grey - level.mean())
    bend = (4 * detail * need * pull).clip(-1, 1)

    # 4. Set saturation, and damp the green-magenta axis.
    saturation = max(common, 1) ** -k.fading * (1 + k.vividness * p.colour * shortfall[2] * detail * need)
    damping = np.eye(3) - k.tint_damping * p.colour * need * _TINT_AXIS
    mix = damping @ (saturation * np.eye(3) + (1 - saturation) / 3)
    return floats([borrow, borrow * SPARING, gain, offset, shoulder, bend, *mix])


def _ramp(value: float, start: float, end: float) -> float:
    return min(max((float(value) - start) / (end - start), 0.0), 1.0)


@kernel()
def restore(frame: Array, coefficients: Array, knee: float) -> Array:
    """`coefficients` is (9, 3): six rows with a value for each channel, then a colour matrix."""
    borrow, spare, gain, offset, shoulder, bend = coefficients[:6, :, None, None]
    x = planes(frame) / 255
    x = (x + x[1] * (borrow - spare * x)) * gain + offset
    over = np.maximum(x - knee, 0)
    x = x.clip(0, knee) + over / (1 + shoulder * over)
    x += bend * x * (1 - x)
    return from_planes(np.einsum("ij,jyx->iyx", 255 * coefficients[6:], x))
