"""The report's charts, as SVG."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from uw_enhance_ros.imaging.arrays import Array


def rgb_histogram(levels: Array) -> str:
    """`levels` is (3, bins), blue first."""
    x = np.linspace(4, 196, levels.shape[1])
    heights = 110 - 104 * levels / levels.max()
    shapes = (
        f'<polygon points="4,110 {_points(zip(x, y, strict=True))} 196,110" fill="{colour}" stroke="{colour}"/>'
        for y, colour in zip(heights, ("#2563eb", "#16a34a", "#dc2626"), strict=True)
    )
    labels = _text(4, 124, "0", "start") + _text(196, 124, "255", "end")
    return _svg(200, 128, "RGB histogram", f'<g fill-opacity=".25">{"".join(shapes)}</g>{labels}')


def hue_histogram(hues: Array) -> str:
    """Red points right and green up to the left. A wedge's area is its hue's share."""
    wedges, step = [], 2 * math.pi / len(hues)
    for number, radius in enumerate(60 * np.sqrt(hues / max(hues.max(), 1e-9))):
        corners = [(64 + radius * math.cos(n * step), 64 - radius * math.sin(n * step)) for n in (number, number + 1)]
        colour = f"hsl({math.degrees((number + 0.5) * step):.0f} 85% 48%)"
        wedges.append(f'<polygon points="64,64 {_points(corners)}" fill="{colour}"/>')
    rings = "".join(f'<circle class="grid" cx="64" cy="64" r="{radius}"/>' for radius in (30, 60))
    return _svg(128, 128, "Polar hue histogram", rings + "".join(wedges))


def over_time(title: str, positions: Sequence[float], unit: str, series: Mapping[str, Sequence[float]]) -> str:
    """A line for each method, which the page's style sheet colours and its script hides."""
    finite = [value for values in series.values() for value in values if math.isfinite(value)] or [0.0]
    low, high, first, last = min(finite), max(finite), min(positions), max(positions)
    parts = [_text(48, 12, title, "start")]
    for share in (0, 0.5, 1):
        y = 150 - 126 * share
        parts.append(
            f'<path class="grid" d="M48 {y}H340"/>'
            + _text(43, y + 4, f"{round(low + share * (high - low), 3):.3g}", "end")
        )
    parts.append(_text(48, 166, f"{first:.4g}{unit}", "start") + _text(340, 166, f"{last:.4g}{unit}", "end"))
    for name, values in series.items():
        points = [
            (48 + 292 * (x - first) / (last - first or 1), 150 - 126 * (y - low) / (high - low or 1))
            for x, y in zip(positions, values, strict=True)
            if math.isfinite(y)
        ]
        dots = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.8"/>' for x, y in points)
        parts.append(f'<g class="line {name}"><title>{name}</title><polyline points="{_points(points)}"/>{dots}</g>')
    return _svg(350, 172, f"{title} over time", "".join(parts))


def _points(points: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>'


def _svg(width: int, height: int, label: str, body: str) -> str:
    return f'<svg viewBox="0 0 {width} {height}" width="{width}" role="img" aria-label="{label}">{body}</svg>'
