"""Step 2 of `survey`: follows the camera's position over the seabed, by cross-correlating the texture of thumbnails.

Only the translation is estimated. That is enough to compare coarse blocks, for the few degrees of yaw and the few
percent of altitude by which neighbouring frames differ.

The constants were tuned by eye, on the tuning surveys of benchmarks/survey.py.
"""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.sampling import Roi, roi_slices
from uw_enhance_ros.methods.survey.measurement import THUMBNAIL_SHAPE

Position = complex
"""x + iy, in widths and heights of the frame. Frames that are 1 or more apart along either axis do not overlap."""

TEXTURE_SIGMA = 2.0  # Pixels of the thumbnail. Coarser structure may be the lamp's, which does not move.
TEXTURE_LIMIT = 0.02  # Contrast saturates about here, so that a wide, faint seabed outweighs a line of burnt-in text.
ENERGY_SIDE = 7  # Pixels of the thumbnail, over which that contrast is measured
BORDER = 2  # Pixels of the thumbnail that are left out at each side
MIN_PEAK = 6.0  # A match has to reach this multiple of the mean absolute correlation, or about 4.8 standard deviations.
EXPECTED_BONUS = 0.4  # A vehicle tends to keep its speed. So the correlation at that shift counts this much more,
EXPECTED_SIGMA = 0.1  # within about this many frames.
MIN_CORRELATION = 0.5  # The reference is renewed once the correlation coefficient is lower.

# The edge of a beam, a part of the vehicle or burnt-in text can match better than a faint seabed does.
STILL_SHIFT = 0.02  # Frames. If the best match has less of a shift, a second one is looked for.
MIN_SEABED_SHIFT = 0.08  # That one needs at least this shift,
MIN_EXPLAINED = 0.1  # and this correlation coefficient with the change between the frames,
MIN_SPREAD = 0.55  # whose median has to be this fraction of its mean. A passing fish changes only a part of the frame.

# Noise can hide all texture. The camera then counts as still while coarse blocks change by less than this fraction.
MAX_STILL_SHADING = 0.015
SHADING_SIZE = 12, 9  # Columns and rows

_PADDED_SHAPE = 120, 160  # This allows for shifts of up to two thirds of the frame.
_UNKNOWN_SHIFT = 10.0  # A frame without a match is put so far away that it overlaps no other.


class _Texture(NamedTuple):
    """The high-passed thumbnail, scaled to a norm of 1."""

    values: Array
    spectrum: Array  # Its packed Fourier transform, after padding
    shading: Array  # The log level of a few large blocks


class Odometer:
    """Follows the frames of one camera. Each is compared with a reference frame, so slow drift adds up truly."""

    def __init__(self, roi: Roi) -> None:
        self._mask = np.zeros(THUMBNAIL_SHAPE, np.float32)
        self._mask[roi_slices(THUMBNAIL_SHAPE, roi)] = 1
        self._mask[:BORDER] = self._mask[-BORDER:] = self._mask[:, :BORDER] = self._mask[:, -BORDER:] = 0
        self._reference: _Texture | None = None
        self._reference_position: Position = 0j
        self._position: Position = 0j
        self._step: Position = 0j  # From the frame before the last to the last

    def update(self, thumbnail: Array) -> Position:
        """Take the next frame's planar thumbnail, and return its position."""
        texture = self._texture(thumbnail)
        shift, correlation = 0j, 0.0
        if self._reference is not None:
            expected = self._position + self._step - self._reference_position
            shift, correlation = _match(self._reference, texture, _weights(expected))
        self._step = self._reference_position + shift - self._position
        self._position = self._reference_position + shift
        if correlation < MIN_CORRELATION:
            self._reference, self._reference_position = texture, self._position
        return self._position

    def set_position(self, position: Position) -> None:
        """Declare where the last frame was, and count on from there."""
        self._reference_position += position - self._position
        self._position = position

    def _texture(self, thumbnail: Array) -> _Texture:
        log_level = cv2.log(thumbnail.sum(0))
        detail = log_level - cv2.GaussianBlur(log_level, (0, 0), TEXTURE_SIGMA)
        energy = cv2.blur(detail * detail, (ENERGY_SIDE, ENERGY_SIDE))
        texture = self._mask * detail / np.sqrt(energy + TEXTURE_LIMIT**2)
        texture /= max(cv2.norm(texture), 1e-2)
        padded = np.zeros(_PADDED_SHAPE, np.float32)
        padded[: texture.shape[0], : texture.shape[1]] = texture
        shading = cv2.resize(log_level, SHADING_SIZE, interpolation=cv2.INTER_AREA)
        return _Texture(texture, cv2.dft(padded, nonzeroRows=len(texture)), shading)


def _match(reference: _Texture, texture: _Texture, weights: Array) -> tuple[Position, float]:
    """Return how far the camera has moved since the reference, and the correlation coefficient at that shift."""
    shift, correlation = _best_shift(cv2.mulSpectrums(reference.spectrum, texture.spectrum, 0, conjB=True), weights)
    if shift == _UNKNOWN_SHIFT and (reference.shading - texture.shading).std() < MAX_STILL_SHADING:
        return 0j, 1.0
    if abs(shift) < STILL_SHIFT:
        change = np.abs(reference.values[::4, ::4] - texture.values[::4, ::4])
        change = np.sort(change[change > 0])  # This leaves out what is masked.
        if change.size and change[change.size // 2] >= MIN_SPREAD * change.mean():
            # What stays put is not in the difference of the two textures.
            product = cv2.mulSpectrums(reference.spectrum - texture.spectrum, texture.spectrum, 0, conjB=True)
            change_norm = max(2 * (1 - correlation), 1e-3) ** 0.5
            seabed_shift, explained = _best_shift(product, weights)
            if abs(seabed_shift) >= MIN_SEABED_SHIFT and explained > MIN_EXPLAINED * change_norm:
                return seabed_shift, explained
    return shift, correlation


def _best_shift(product: Array, weights: Array) -> tuple[Position, float]:
    """Return the place and the height of the peak of a correlation, given by its spectrum, or 0 for no clear peak."""
    correlation = cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)
    scores = correlation * weights
    _, peak, _, (column, row) = cv2.minMaxLoc(scores)
    if peak <= MIN_PEAK * cv2.norm(scores, cv2.NORM_L1) / scores.size:
        return _UNKNOWN_SHIFT, 0.0
    x, y = _peak_offset(scores[row], column), _peak_offset(scores[:, column], row)
    return complex(x / THUMBNAIL_SHAPE[1], y / THUMBNAIL_SHAPE[0]), float(correlation[row, column])


def _peak_offset(line: Array, index: int) -> float:
    """Refine a peak of a periodic line by a parabola, and return its signed distance from index 0."""
    before, peak, after = (float(line[each % len(line)]) for each in (index - 1, index, index + 1))
    fraction = (after - before) / max(2 * (2 * peak - before - after), 1e-9)
    return index + fraction - (len(line) if index > len(line) // 2 else 0)


def _weights(expected: Position) -> Array:
    """Return the weight of the correlation at each shift. A short one gets no bonus, as what stays put is there too."""
    if not MIN_SEABED_SHIFT <= abs(expected) < 1:
        return _overlap_weights()
    y, x = (
        np.exp(-(((np.fft.fftfreq(padded, side / padded) - centre) / EXPECTED_SIGMA) ** 2) / 2)
        for side, padded, centre in zip(THUMBNAIL_SHAPE, _PADDED_SHAPE, (expected.imag, expected.real), strict=True)
    )
    return _overlap_weights() * (1 + np.outer(floats(EXPECTED_BONUS * y), floats(x)))


@functools.cache
def _overlap_weights() -> Array:
    """Return the weights that give chance correlations the same variance at every shift."""
    overlaps = []
    for side, padded in zip(THUMBNAIL_SHAPE, _PADDED_SHAPE, strict=True):
        shifts = np.arange(padded)
        overlaps.append(np.maximum(1 - shifts / side, 0) + np.maximum(1 - (padded - shifts) / side, 0))
    return floats(1 / np.sqrt(np.outer(*overlaps)))
