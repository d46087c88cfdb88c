"""Detects overlays, which are in the frame but not in the scene: logos, text boxes, borders and parts of the vehicle.

The methods `auto` and `slam` leave overlays out of their statistics. Every overlay ends at a sharp outline, whereas
the sun's glow, a lamp's hot spot and unlit water fade into the scene. The detector thresholds a thumbnail in four
ways, and keeps the connected components that have such an outline and a plausible size, position and colour.

All thresholds were tuned by eye, and are tested on lamp-lit stills with overlays drawn onto them. On those,
benchmarks/vehicle.py measures how far an overlay still changes the result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array, max_channel

# Size and position
MIN_THUMBNAIL_SIDE = 16  # Pixels. A smaller thumbnail is not searched.
MARGIN = 0.15  # Fraction of each side. A component that lies wholly further in is scene, unless it is white.
MIN_AREA = 0.003  # Fraction of the frame.
MAX_AREA = 0.2  # Fraction of the frame. Only a black border may be larger.
MAX_TOTAL_AREA = 0.9  # Fraction of the frame. A mask that covers more is discarded.

# Outline. A gradient is the range of the 3 x 3 neighbourhood, in the channel where that is largest.
MAX_FLAT_GRADIENT = 2  # Levels, inside a plain panel.
MIN_EDGE_GRADIENT = 12  # Levels, on the outline of a plain or dark component.
MIN_STRONG_EDGE_GRADIENT = 30  # Levels, on the outline of a red or painted component.
MIN_SHARP_OUTLINE = 0.75  # The fraction of an outline that must reach that gradient.
MIN_RECTANGLE_COVER = 0.8  # The fraction of its bounding box's perimeter that a panel must cover.
MIN_OUTLINE_CONTRAST = 3.5  # An irregular outline's mean gradient must be this many times the thumbnail's.

# Colour
MAX_BLACK = 20  # Levels. Limited-range video has its black at 16,
MIN_WHITE = 232  # and its white at 235.
TYPICAL_RANGE_TAIL = 0.12  # The fraction that the scene's typical range omits at each end, as it may be overlay.
OUTLIER_LEVELS = 30  # Levels beyond the typical range, from which a pixel stands out.
MIN_PAINT_WARMTH = 80  # Levels of red minus blue beyond the typical range, from which a pixel is paint.
MIN_NEAR_RED = 130  # Levels. An object with less red is seen through water,
MIN_NEAR_BRIGHTNESS = 170  # and so is one with less than this in every channel.

# Borders that are too thin to have an outline
THIN_BORDER_WIDTH = 3  # Thumbnail pixels.
MIN_DARK_BORDER = 0.6  # The fraction of the outermost line that must be under half as bright as a line further in.
MIN_BORDER_LENGTH = 0.25  # That fraction is taken of at least this much of the side, where other overlays hide it.

_SQUARE_3X3 = np.ones((3, 3), np.uint8)


class _Component(NamedTuple):
    """A connected component with a sharp outline."""

    window: tuple[slice, slice]  # Its bounding box, grown by one pixel where the frame allows.
    mask: Array  # 1 on the component and 0 elsewhere, within the window.
    colour: tuple[float, ...]  # Its mean B, G and R.
    outline_gradient: float  # The mean gradient along its outline, in levels.
    is_small: bool
    is_in_margin: bool
    touches_side: bool
    is_panel: bool  # It is a small rectangle in the margin.

    @property
    def is_white_mark(self) -> bool:
        return self.is_small and min(self.colour) >= MIN_WHITE


def find_overlays(thumbnail: Array) -> Array | None:
    """Return a uint8 mask that is 255 on overlays and one pixel around them, or None if there are none.

    `thumbnail` is BGR, and must already be median-filtered, so that marine snow and lettering are gone.
    """
    if min(thumbnail.shape[:2]) < MIN_THUMBNAIL_SIDE:
        return None
    brightness = max_channel(thumbnail)
    mask = np.zeros_like(brightness)
    for component in _overlay_components(thumbnail, brightness):
        mask[component.window] |= 1 if component.is_panel else component.mask
    _mark_thin_borders(brightness, mask)
    if not mask.any():
        return None
    dilated = 255 * cv2.dilate(mask, _SQUARE_3X3)
    return dilated if cv2.countNonZero(dilated) < MAX_TOTAL_AREA * mask.size else None


def _overlay_components(thumbnail: Array, brightness: Array) -> Iterator[_Component]:
    gradient = max_channel(cv2.morphologyEx(thumbnail, cv2.MORPH_GRADIENT, _SQUARE_3X3))
    min_outline_gradient = MIN_OUTLINE_CONTRAST * cv2.mean(gradient)[0]
    red = thumbnail[..., 2].copy()
    _, typical_max_red = _typical_range(red)

    # Text boxes and white marks are flat inside.
    for component in _outlined_components(gradient <= MAX_FLAT_GRADIENT, thumbnail, gradient, MIN_EDGE_GRADIENT):
        if component.is_panel or component.is_white_mark:
            yield component

    # No water lies between the camera and a logo, and little between it and the vehicle, so both keep their red.
    is_red = red >= min(max(typical_max_red + OUTLIER_LEVELS, MIN_NEAR_RED), MIN_WHITE)
    for component in _outlined_components(is_red, thumbnail, gradient, MIN_STRONG_EDGE_GRADIENT):
        is_bright_logo = (
            component.is_small
            and component.is_in_margin
            and component.outline_gradient > min_outline_gradient
            and max(component.colour) >= MIN_NEAR_BRIGHTNESS
        )
        if component.is_panel or component.is_white_mark or is_bright_logo:
            yield component

    # Paint stands out by its hue even beside a hot spot, and a part of the vehicle reaches in from a side.
    warmth = cv2.subtract(red, thumbnail[..., 0].copy())
    is_paint = warmth >= _typical_range(warmth)[1] + MIN_PAINT_WARMTH
    if is_paint.any():
        is_near = is_paint | (red >= max(typical_max_red, MIN_NEAR_BRIGHTNESS))
        for component in _outlined_components(is_near, thumbnail, gradient, MIN_STRONG_EDGE_GRADIENT):
            reaches_in = component.is_small and component.touches_side
            has_paint = is_paint[component.window][component.mask > 0].any()
            if reaches_in and has_paint and component.outline_gradient > min_outline_gradient:
                yield component

    # Dark panels and black borders remain.
    is_dark = brightness <= max(_typical_range(brightness)[0] - OUTLIER_LEVELS, MAX_BLACK)
    for component in _outlined_components(is_dark, thumbnail, gradient, MIN_EDGE_GRADIENT):
        is_black_border = (
            component.is_in_margin
            and component.outline_gradient > min_outline_gradient
            and max(component.colour) <= MAX_BLACK
        )
        if component.is_panel or is_black_border:
            yield component


def _mark_thin_borders(brightness: Array, mask: Array) -> None:
    """Set `mask` along each side whose outermost line is much darker than the scene just inside it."""
    inner = THIN_BORDER_WIDTH + 1
    # In each pair of views, one of the four sides is at the top.
    sides = (
        (brightness, mask),
        (brightness[::-1], mask[::-1]),
        (brightness.T, mask.T),
        (brightness.T[::-1], mask.T[::-1]),
    )
    for lines, mask_lines in sides:
        is_darker = (lines[0] < lines[inner] // 2)[mask_lines[inner] == 0]
        if np.count_nonzero(is_darker) > MIN_DARK_BORDER * max(len(is_darker), MIN_BORDER_LENGTH * len(lines[0])):
            mask_lines[:THIN_BORDER_WIDTH] = 1


def _typical_range(plane: Array) -> list[float]:
    """Return the lowest and the highest typical level inside the margins, from every second row."""
    rows, columns = (round(MARGIN * side) for side in plane.shape)
    counts = cv2.calcHist([plane[rows:-rows:2, columns:-columns]], [0], None, [256], [0, 256]).ravel()
    return list(histograms.histogram_limits(counts, TYPICAL_RANGE_TAIL))


def _outlined_components(selected: Array, thumbnail: Array, gradient: Array, min_gradient: int) -> Iterator[_Component]:
    """Yield the components of the boolean image `selected` that are large enough and have a sharp outline."""
    min_pixels = MIN_AREA * selected.size
    if np.count_nonzero(selected) < min_pixels:
        return
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(selected.view(np.uint8), connectivity=4)
    rows, columns = selected.shape
    for label in (1 + np.flatnonzero(boxes[1:, cv2.CC_STAT_AREA] >= min_pixels)).tolist():
        left, top, width, height, area = boxes[label].tolist()
        window = np.s_[max(top - 1, 0) : top + height + 1, max(left - 1, 0) : left + width + 1]
        mask = (labels[window] == label).view(np.uint8)
        outline = gradient[window][cv2.dilate(mask, _SQUARE_3X3) > mask]
        if np.count_nonzero(outline >= min_gradient) <= MIN_SHARP_OUTLINE * outline.size:
            continue
        distance_to_side = min(min(left, columns - left - width) / columns, min(top, rows - top - height) / rows)
        is_small = area < MAX_AREA * selected.size
        is_in_margin = distance_to_side < MARGIN
        box_labels = labels[top : top + height, left : left + width]
        yield _Component(
            window=window,
            mask=mask,
            colour=tuple(cv2.mean(thumbnail[window], mask)[:3]),
            outline_gradient=float(outline.mean()),
            is_small=is_small,
            is_in_margin=is_in_margin,
            touches_side=distance_to_side == 0,
            is_panel=is_small and is_in_margin and _is_rectangle(box_labels == label),
        )


def _is_rectangle(box: Array) -> bool:
    """Tell whether a component fills the perimeter of its bounding `box`.

    The interior is ignored because it may hold lettering. The perimeter is taken one pixel in, because the
    thumbnail's irregular sampling frays a straight edge.
    """
    inset = min(1, (min(box.shape) - 1) // 2)
    perimeter = np.concatenate([box[inset], box[-1 - inset], box[:, inset], box[:, -1 - inset]])
    return bool(perimeter.mean() > MIN_RECTANGLE_COVER)
