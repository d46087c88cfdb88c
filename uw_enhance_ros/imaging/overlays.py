"""Finds what is in the frame but not in the water: logos, text boxes, borders and parts of the vehicle.

All of them end at a sharp outline. The sun's glow, a hot spot and unlit water fade into the scene instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array

MARGIN = 0.15  # Of each side. What lies wholly further in is taken for scene, unless it is white.
SMALLEST, LARGEST = 0.003, 0.2  # Shares of the frame. Only a black border may be larger.
BLACK, WHITE = 20, 232  # Video black is 16, and its white 235.
PLAIN, SHARP, STARK = 2, 12, 30  # Levels between neighbours
OUTLINED = 0.75  # The share of an outline that has to be sharp
STRAIGHT = 0.8  # The share of its bounding box's rim that a panel covers
RAGGED = 3.5  # An outline that is no panel's is this many times as stark as the scene's own texture.
THIN = 3  # Lines of a border that is too thin to have an outline
BODY = 0.12  # The share of the middle's levels that is left out at each end, as it may be foreign itself
APART = 30  # Levels beyond the rest
PAINT = 80  # Levels of red over blue, beyond the rest
NEAR_RED, NEAR_BRIGHT = 130, 170  # What has less red, or less of every colour, lies behind water.
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class _Patch(NamedTuple):
    window: tuple[slice, slice]  # One pixel larger than it, where the frame allows
    mask: Array  # 0 or 1, in the window
    colour: tuple[float, ...]
    contrast: float  # Levels along its outline
    small: bool
    in_margin: bool
    at_side: bool
    is_panel: bool

    @property
    def is_white_mark(self) -> bool:
        return self.small and min(self.colour) >= WHITE


def overlays(thumbnail: Array) -> Array | None:
    """A uint8 mask of them, a little widened, in a BGR thumbnail that is free of specks. None if there are none."""
    if min(thumbnail.shape[:2]) < 16:
        return None
    value = _brightest(thumbnail)
    mask = np.zeros_like(value)
    for patch in _foreign(thumbnail, value):
        mask[patch.window] |= 1 if patch.is_panel else patch.mask
    _mark_thin_borders(value, mask)
    if not mask.any():
        return None
    at_least_two_pixels = 255 * cv2.dilate(mask, _NEIGHBOURS)
    return at_least_two_pixels if cv2.countNonZero(at_least_two_pixels) < 0.9 * mask.size else None


def _foreign(thumbnail: Array, value: Array) -> Iterator[_Patch]:
    steps, red = _brightest(cv2.morphologyEx(thumbnail, cv2.MORPH_GRADIENT, _NEIGHBOURS)), thumbnail[..., 2].copy()
    ragged = RAGGED * cv2.mean(steps)[0]
    for patch in _outlined(steps <= PLAIN, thumbnail, steps, SHARP):
        if patch.is_panel or patch.is_white_mark:
            yield patch
    # No water lies between the camera and a logo, and little between it and the vehicle. So they have their red.
    for patch in _outlined(red >= min(max(_body(red)[1] + APART, NEAR_RED), WHITE), thumbnail, steps, STARK):
        stands_out = patch.small and patch.in_margin and patch.contrast > ragged and max(patch.colour) >= NEAR_BRIGHT
        if patch.is_panel or patch.is_white_mark or stands_out:
            yield patch
    # Paint stands out by its hue even beside a hot spot, and what is fixed to the vehicle reaches in from a side.
    warmth = cv2.subtract(red, thumbnail[..., 0].copy())
    painted = warmth >= _body(warmth)[1] + PAINT
    if painted.any():
        for patch in _outlined(painted | (red >= max(_body(red)[1], NEAR_BRIGHT)), thumbnail, steps, STARK):
            reaches_in = patch.small and patch.at_side and patch.contrast > ragged
            if reaches_in and painted[patch.window][patch.mask > 0].any():
                yield patch
    for patch in _outlined(value <= max(_body(value)[0] - APART, BLACK), thumbnail, steps, SHARP):
        if patch.is_panel or (patch.in_margin and patch.contrast > ragged and max(patch.colour) <= BLACK):
            yield patch


def _mark_thin_borders(value: Array, mask: Array) -> None:
    for lines, marks in ((value, mask), (value[::-1], mask[::-1]), (value.T, mask.T), (value.T[::-1], mask.T[::-1])):
        darker = (lines[0] < lines[THIN + 1] // 2)[marks[THIN + 1] == 0]
        if np.count_nonzero(darker) > 0.6 * max(len(darker), len(lines[0]) / 4):
            marks[:THIN] = 1


def _brightest(image: Array) -> Array:
    blue, green, red = cv2.split(image)
    return np.maximum(np.maximum(blue, green), red)


def _body(plane: Array) -> list[float]:
    """The ends of the usual levels in the middle of the frame."""
    rows, columns = (round(MARGIN * side) for side in plane.shape)
    counts = cv2.calcHist([plane[rows:-rows:2, columns:-columns]], [0], None, [256], [0, 256]).ravel()
    return list(histograms.tails(counts, BODY))


def _outlined(where: Array, thumbnail: Array, steps: Array, least: int) -> Iterator[_Patch]:
    """The connected patches of some size whose outline is a step of `least` levels."""
    if np.count_nonzero(where) < SMALLEST * where.size:
        return
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(where.view(np.uint8), connectivity=4)
    rows, columns = where.shape
    for label in (1 + np.flatnonzero(boxes[1:, 4] >= SMALLEST * where.size)).tolist():
        left, top, width, height, area = boxes[label].tolist()
        window = np.s_[max(top - 1, 0) : top + height + 1, max(left - 1, 0) : left + width + 1]
        mask = (labels[window] == label).view(np.uint8)
        ring = steps[window][cv2.dilate(mask, _NEIGHBOURS) > mask]
        if np.count_nonzero(ring >= least) <= OUTLINED * ring.size:
            continue
        small = area < LARGEST * where.size
        gap = min(min(left, columns - left - width) / columns, min(top, rows - top - height) / rows)
        in_margin = gap < MARGIN
        is_panel = small and in_margin and _is_rectangle(labels[top : top + height, left : left + width] == label)
        colour = tuple(cv2.mean(thumbnail[window], mask)[:3])
        yield _Patch(window, mask, colour, float(ring.mean()), small, in_margin, not gap, is_panel)


def _is_rectangle(box: Array) -> bool:
    """Judged by its rim, as it may hold lettering; one pixel in, as the thumbnail's sampling frays an edge."""
    inset = min(1, (min(box.shape) - 1) // 2)
    return bool(np.concatenate([box[inset], box[-1 - inset], box[:, inset], box[:, -1 - inset]]).mean() > STRAIGHT)
