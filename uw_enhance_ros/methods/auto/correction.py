"""The colour correction that `auto` applies to the whole frame, and its smoothing over time.

An affine transform is a (3, 4) matrix that multiplies (B, G, R, 1), with colours on a scale of 0..1. A correction's
transform leads to an opponent colour space: luma, B - G and R - G.

Unless marked as derived, the constants were tuned by eye, and it is not known on which footage.
benchmarks/vehicle.py measures the jumps that they leave.
"""

import math
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array
from uw_enhance_ros.methods.auto.water import Water
from uw_enhance_ros.temporal.scene import Scene

IDENTITY = np.eye(3, 4)  # The affine transform that changes nothing.
TO_OPPONENT = np.array([LUMA_WEIGHTS, [1, -1, 0], [0, -1, 1]])
FROM_OPPONENT = np.linalg.inv(TO_OPPONENT)

PROBE_DISTANCE = 1.5  # Standard deviations from the mean colour to the dark and the bright probe colour.
MIN_CHROMA_GAIN = 1e-3  # This is added to the chroma gain, which callers divide by.
MIDTONE_SENSITIVITY = 1 / 4  # Output change per unit of midtone gain. Derived: the peak of y (1 - y).
WARMTH_SENSITIVITY = 1 / 4  # Output change per unit of the warmth limit.

# When the scene darkens, the smoothed correction lags and would crush the shadows. The shadow lift prevents that.
SHADOW_LAG_SCALE = 0.08  # The lag of the dark probe's luma, on the scale of 0..1, that adds 1 to the lift.
SHADOW_LIFT_THRESHOLD = 0.5  # This is subtracted from the lift, so that a small lag does nothing.
MAX_SHADOW_LIFT_INPUT = 4  # The filter's input may exceed the full lift of 1 up to this, to get there sooner.
SHADOW_LIFT_GAIN = 18  # Output levels per unit of lift. This sets its slew rate, and so bounds the jump that it makes.

_LUMA_NORM = math.hypot(*LUMA_WEIGHTS)
_EPSILON = 1e-6  # This keeps the variance of a flat scene from being 0.


class Correction(NamedTuple):
    transform: Array  # (3, 4), from the exposed BGR to the opponent space.
    midtone_gain: float  # g of the tone curve y + g y (1 - y), from -1 to 1.
    max_warmth: float  # How far a bluish pixel may turn red or yellow, as a fraction of its luma.
    exposure: float  # The gain on the camera's frame, before all else.
    shadow_lift: float = 0.0  # From 0 to 1: how much more of the camera's shadow gradation is kept.

    def scaled(self, colour: float, contrast: float) -> "Correction":
        """Return the correction with its change of chroma times `colour`, and its change of luma times `contrast`.

        A `contrast` below 1 also takes back the exposure gain.
        """
        unchanged = TO_OPPONENT @ IDENTITY
        transform = unchanged + np.array([[contrast], [colour], [colour]]) * (self.transform - unchanged)
        exposure = 1 + min(contrast, 1) * (self.exposure - 1)
        transform[:, 3] *= exposure / self.exposure
        return self._replace(transform=transform, midtone_gain=self.midtone_gain * min(contrast, 1), exposure=exposure)

    def from_camera(self) -> Array:
        """Return the transform with the exposure gain included."""
        return _with_gain(self.transform, self.exposure)

    def luma_noise_gain(self) -> float:
        """Return the correction's gain on the luma's noise, if the channels' noise is independent."""
        return self.exposure * math.hypot(*self.transform[0, :3].tolist()) / _LUMA_NORM


def chroma_gain(chroma_rows: Array) -> float:
    """Return the RMS factor by which the last two rows of a transform amplify chroma, and with it chroma noise."""
    chroma_to_chroma = chroma_rows[:, :3].dot(FROM_OPPONENT[:, 1:])
    return math.hypot(*chroma_to_chroma.ravel().tolist()) / math.sqrt(2) + MIN_CHROMA_GAIN


# A correction is smoothed as one vector, with this layout. Its transform includes the exposure gain.
_TRANSFORM = slice(0, 12)
_LUMA_ROW = slice(0, 4)
_MIDTONE_GAIN = 12
_MAX_WARMTH = 13
_EXPOSURE = 14
_VECTOR_SIZE = 15


class Target(NamedTuple):
    """The correction that the current scene calls for, in the form that `smooth` needs."""

    vector: Array  # (15,)
    jacobian: Array  # (14, 15): each row gives an output change in levels per unit change of each element.
    dark_probe: Array  # (4,): a dark colour of the scene, as (B, G, R, 1).

    @classmethod
    def of(cls, correction: Correction, water: Water) -> "Target":
        """`water` describes the camera's frame, without the exposure gain."""
        probes = probe_colours(water)
        # These are the derivatives of B, G and R of both probes by the transform's 12 elements.
        by_transform = np.einsum("ij,kp->ipjk", FROM_OPPONENT, probes).reshape(6, 12)
        # The tone curve may add to a probe's change or cancel it, so both signs get a row. The warmth and the
        # exposure get one each. The latter acts by itself where the light is evened out.
        jacobian = np.zeros((14, _VECTOR_SIZE))
        jacobian[:6, _TRANSFORM] = by_transform
        jacobian[6:12, _TRANSFORM] = -by_transform
        jacobian[:12, _MIDTONE_GAIN] = MIDTONE_SENSITIVITY
        jacobian[12, _MAX_WARMTH] = WARMTH_SENSITIVITY
        jacobian[13, _EXPOSURE] = LUMA_WEIGHTS @ water.mean
        numbers = correction.midtone_gain, correction.max_warmth, correction.exposure
        vector = np.append(correction.from_camera(), numbers)
        return cls(vector, 255 * jacobian, probes[:, 0])

    def sensitivity(self, _value: Array, change: Array) -> float:
        """Return the largest change, in levels, that a `change` of the vector makes to this scene's colours."""
        return max(map(abs, self.jacobian.dot(change).tolist()))


def smooth(target: Target, scene: Scene) -> Correction:
    """Return the correction for this frame. All its numbers share one slew-rate limit, so that they move in step."""
    vector = scene.smoothed("correction", target.vector, target.sensitivity)
    shadow_lag = float((target.vector - vector)[_LUMA_ROW].dot(target.dark_probe))
    wanted_lift = min(max(shadow_lag / SHADOW_LAG_SCALE - SHADOW_LIFT_THRESHOLD, 0), MAX_SHADOW_LIFT_INPUT)
    exposure = float(vector[_EXPOSURE])
    return Correction(
        transform=_with_gain(vector[_TRANSFORM].reshape(3, 4), 1 / exposure),
        midtone_gain=float(vector[_MIDTONE_GAIN]),
        max_warmth=float(vector[_MAX_WARMTH]),
        exposure=exposure,
        shadow_lift=min(scene.smoothed_number("shadow_lift", wanted_lift, SHADOW_LIFT_GAIN), 1),
    )


def _with_gain(transform: Array, gain: float) -> Array:
    """Return the transform that first multiplies its input by `gain`."""
    return transform * (gain, gain, gain, 1)


def probe_colours(water: Water) -> Array:
    """Return a dark and a bright colour that are typical of the scene, as the two columns (B, G, R, 1) of a matrix."""
    # This is the mean change of colour that goes with one standard deviation of B + G + R.
    direction = water.covariance.sum(1) / math.sqrt(max(water.covariance.sum(), 0) + _EPSILON)
    probes = np.ones((4, 2))
    probes[:3] = water.mean[:, None] + np.outer(direction, [-PROBE_DISTANCE, PROBE_DISTANCE])
    return probes
