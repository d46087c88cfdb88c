"""Renders the report of `uw-enhance compare` as one HTML page that needs no other file.

The template is page.html, into which page.css, page.js and all pictures are inlined. Text that comes from the user's
files, such as names and topics, is escaped. The names of methods are ours, and also serve as IDs and CSS classes.
"""

import base64
import json
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import NamedTuple
from urllib.parse import quote

import yaml

from uw_enhance_ros.enhancing.settings import method_specs
from uw_enhance_ros.methods import METHODS
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.offline.report import charts
from uw_enhance_ros.offline.report.comparison import RAW, Comparison, MethodResult
from uw_enhance_ros.offline.report.recommendation import Recommendation, find_faults, recommend
from uw_enhance_ros.offline.report.scores import Score


class _Column(NamedTuple):
    score: Score
    title: str
    decimals: int
    higher_is_better: bool = True


_SCORE_COLUMNS = (
    _Column(Score.PSNR, "PSNR, dB", decimals=2),
    _Column(Score.SSIM, "SSIM", decimals=3),
    _Column(Score.UCIQE, "UCIQE", decimals=3),
    _Column(Score.UIQM, "UIQM", decimals=2),
    _Column(Score.ENTROPY, "Entropy", decimals=2),
    _Column(Score.COLOUR_CAST, "Colour cast", decimals=2, higher_is_better=False),
    _Column(Score.MATCHES, "Matches", decimals=0),
)
_TIME_TITLE = "Time per frame, ms"
_INITIALLY_VISIBLE_LINES = 4  # In the charts over time. The legend shows the others on request.
_FIRST_HUE_DEGREES = 70
_GOLDEN_ANGLE_DEGREES = 137.5  # Steps of this size keep any number of hues well apart.


def render_page(comparison: Comparison) -> str:
    results = comparison.results
    columns = [column for column in _SCORE_COLUMNS if column.score in results[RAW].scores]
    recommendations = recommend(results)
    card_order = dict.fromkeys([*(recommendation.method for recommendation in recommendations), *results])
    width, height = comparison.size
    return Template(_read_resource("page.html")).substitute(
        style=_read_resource("page.css") + _line_colour_rules(results),
        script=_read_resource("page.js"),
        title=escape(comparison.title),
        recommendations="".join(map(_recommendation, recommendations)),
        warnings="".join(f'<p class="warning">{escape(warning)}</p>' for warning in comparison.warnings),
        frame_options="".join(f"<option>{escape(label)}</option>" for label in comparison.preview_labels),
        method_cards="".join(_method_card(name, comparison) for name in card_order if name != RAW),
        raw_histograms=_histograms(results[RAW]),
        sample_count=len(comparison.positions),
        size=f"{width} x {height}",
        score_side=summary.SIDE,
        table_headings=_table_headings(columns),
        table_rows="".join(_table_row(name, result, columns) for name, result in results.items()),
        legend="".join(_legend_entry(index, name) for index, name in enumerate(results)),
        line_charts="".join(_line_chart(column, comparison) for column in columns),
        # The first preview of each method stands in its card, so that the page shows something without its script.
        later_previews=json.dumps(
            {name: list(map(_data_url, result.previews[1:])) for name, result in results.items()}
        ),
    )


def _read_resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _data_url(jpeg: bytes) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()


def _recommendation(recommendation: Recommendation) -> str:
    purpose, method, reasons = recommendation
    return f'<p><strong>For {purpose}: <a href="#{method}">{method}</a>.</strong> {escape(reasons)}</p>'


def _method_card(method: str, comparison: Comparison) -> str:
    """Renders a method's before/after slider, its description, its histograms and its parameter file."""
    result = comparison.results[method]
    raw = comparison.results[RAW]
    description = METHODS[method].summary
    faults = find_faults(result, raw)
    if faults:
        description += f" Here it {' and '.join(faults)}."
    parameter_file = _parameter_file(method, comparison)
    return f"""
<article id="{method}"><h3>{method}</h3>
<div class="slider"><img data-method="{method}" alt="{method}" src="{_data_url(result.previews[0])}">
<img data-method="{RAW}" class="before" alt="raw" src="{_data_url(raw.previews[0])}">
<input type="range" value="40" aria-label="Raw on the left, {method} on the right"></div>
<p>{escape(description)}</p>
<details><summary>Histograms and parameter file</summary>{_histograms(result)}<pre>{escape(parameter_file)}</pre>
<p><a download="{method}.yaml" href="data:text/yaml,{quote(parameter_file)}">Save {method}.yaml</a>, then run:</p>
<code>ros2 launch uw_enhance_ros auv.launch.py params_file:={method}.yaml</code></details></article>"""


def _parameter_file(method: str, comparison: Comparison) -> str:
    """Returns the YAML with which a node gives what the page shows for this method."""
    given = comparison.parameters
    common_values = {name: value for name, value in given.items() if "." not in name and name != "method"}
    method_values = {name: given.get(name, spec.default) for name, spec in method_specs(method).items()}
    values = {"method": method, **common_values, **method_values}
    return yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)


def _histograms(result: MethodResult) -> str:
    rgb = charts.rgb_histogram(result.level_histogram)
    hue = charts.hue_histogram(result.hue_histogram)
    return f'<div class="charts">{rgb}{hue}</div>'


def _table_headings(columns: Sequence[_Column]) -> str:
    """Each heading says which order puts the best first, for the script that sorts the table."""
    orders = {column.title: "descending" if column.higher_is_better else "ascending" for column in columns}
    orders[_TIME_TITLE] = "ascending"
    return "".join(f'<th data-best-first="{order}"><button>{title}</button></th>' for title, order in orders.items())


def _table_row(name: str, result: MethodResult, columns: Sequence[_Column]) -> str:
    cells = [_number_cell(result.mean(column.score), column.decimals) for column in columns]
    cells.append(_number_cell(result.time_ms, decimals=1))
    return f'<tr><td><a href="#{name}">{name}</a></td>{"".join(cells)}</tr>'


def _number_cell(value: float, decimals: int) -> str:
    return "<td></td>" if math.isnan(value) else f"<td>{value:.{decimals}f}</td>"


def _line_chart(column: _Column, comparison: Comparison) -> str:
    series = {name: result.scores[column.score] for name, result in comparison.results.items()}
    unit = " s" if comparison.positions_are_seconds else ""
    return charts.line_chart(column.title, comparison.positions, unit, series)


def _line_colour_rules(names: Iterable[str]) -> str:
    """Returns the CSS that gives each method a colour for its lines and its legend entry."""
    rules = []
    for index, name in enumerate(names):
        hue = (_FIRST_HUE_DEGREES + index * _GOLDEN_ANGLE_DEGREES) % 360
        colour = "var(--text)" if name == RAW else f"hsl({hue:.0f} 70% 45%)"
        rules.append(f".{name} {{ --line: {colour}; }}\n")
    return "".join(rules)


def _legend_entry(index: int, name: str) -> str:
    checked = " checked" if index < _INITIALLY_VISIBLE_LINES else ""
    return f'<label class="{name}"><input type="checkbox" value="{name}"{checked}>{name}</label>'
