"""Draws the charts of the `uw-enhance compare` report as inline SVG.

Coordinates are SVG user units, with y pointing down. The classes `grid` and `line` are styled by page.css.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import Array


class _Layout(NamedTuple):
    """The size of a chart, and the edges of the plot within it. The rest is room for labels."""

    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int

    def x(self, fraction: float) -> float:
        return self.left + fraction * (self.right - self.left)

    def y(self, fraction: float) -> float:
        return self.bottom - fraction * (self.bottom - self.top)


_HISTOGRAM_LAYOUT = _Layout(width=200, height=128, left=4, right=196, top=6, bottom=110)
_LINE_CHART_LAYOUT = _Layout(width=350, height=172, left=48, right=340, top=24, bottom=150)
_POLAR_CENTRE = 64  # In x and in y
_POLAR_RADIUS = 60
_BGR_COLOURS = ("#2563eb", "#16a34a", "#dc2626")


def rgb_histogram(histogram: Array) -> str:
    """Draws a filled curve for each channel. `histogram` has shape (3, bins), with blue first."""
    layout = _HISTOGRAM_LAYOUT
    curves = []
    for fractions, colour in zip(histogram / histogram.max(), _BGR_COLOURS, strict=True):
        outline = [(layout.x(index / (len(fractions) - 1)), layout.y(each)) for index, each in enumerate(fractions)]
        points = _points([(layout.left, layout.bottom), *outline, (layout.right, layout.bottom)])
        curves.append(f'<polygon points="{points}" fill="{colour}" stroke="{colour}"/>')
    body = f'<g fill-opacity=".25">{"".join(curves)}</g>{_x_axis_labels(layout, "0", "255")}'
    return _svg(layout.width, layout.height, "RGB histogram", body)


def hue_histogram(histogram: Array) -> str:
    """Draws a wedge for each bin of hue, whose area is in proportion to its value. Red points right, green up left."""
    centre = _POLAR_CENTRE
    bin_angle = 2 * math.pi / len(histogram)
    radii = _POLAR_RADIUS * np.sqrt(histogram / max(histogram.max(), 1e-9))
    parts = [
        f'<circle class="grid" cx="{centre}" cy="{centre}" r="{radius}"/>'
        for radius in (_POLAR_RADIUS // 2, _POLAR_RADIUS)
    ]
    for index, radius in enumerate(radii):
        angles = (index * bin_angle, (index + 1) * bin_angle)
        corners = [(centre + radius * math.cos(angle), centre - radius * math.sin(angle)) for angle in angles]
        colour = f"hsl({math.degrees((index + 0.5) * bin_angle):.0f} 85% 48%)"
        parts.append(f'<polygon points="{_points([(centre, centre), *corners])}" fill="{colour}"/>')
    return _svg(2 * centre, 2 * centre, "Polar hue histogram", "".join(parts))


def line_chart(title: str, positions: Sequence[float], unit: str, series: Mapping[str, Sequence[float]]) -> str:
    """Draws a line for each method through its values at the `positions`, and leaves out those that are not finite.

    A line has its method's name as a class, by which the page colours it and hides it.
    """
    layout = _LINE_CHART_LAYOUT
    finite_values = [value for values in series.values() for value in values if math.isfinite(value)] or [0.0]
    lowest = min(finite_values)
    value_range = max(finite_values) - lowest
    first = min(positions)
    position_range = max(positions) - first

    parts = [_text(layout.left, 12, title, "start")]
    for fraction in (0, 0.5, 1):
        y = layout.y(fraction)
        parts.append(f'<path class="grid" d="M{layout.left} {y}H{layout.right}"/>')
        parts.append(_text(layout.left - 5, y + 4, f"{round(lowest + fraction * value_range, 3):.3g}", "end"))
    parts.append(_x_axis_labels(layout, f"{first:.4g}{unit}", f"{max(positions):.4g}{unit}"))
    for name, values in series.items():
        points = [
            (layout.x((position - first) / (position_range or 1)), layout.y((value - lowest) / (value_range or 1)))
            for position, value in zip(positions, values, strict=True)
            if math.isfinite(value)
        ]
        dots = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.8"/>' for x, y in points)
        parts.append(f'<g class="line {name}"><title>{name}</title><polyline points="{_points(points)}"/>{dots}</g>')
    return _svg(layout.width, layout.height, f"{title} over time", "".join(parts))


def _x_axis_labels(layout: _Layout, first: str, last: str) -> str:
    baseline = layout.bottom + 15
    return _text(layout.left, baseline, first, "start") + _text(layout.right, baseline, last, "end")


def _points(points: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>'


def _svg(width: int, height: int, label: str, body: str) -> str:
    return f'<svg viewBox="0 0 {width} {height}" width="{width}" role="img" aria-label="{label}">{body}</svg>'
