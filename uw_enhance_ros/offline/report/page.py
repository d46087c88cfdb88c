"""A comparison as one HTML page that needs no other file."""

import base64
import json
import math
from html import escape
from importlib import resources
from string import Template
from urllib.parse import quote

import yaml

from uw_enhance_ros.enhancing.settings import method_specs
from uw_enhance_ros.methods import METHODS
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.offline.report import charts
from uw_enhance_ros.offline.report.trial import RAW, Comparison, Trial
from uw_enhance_ros.offline.report.verdict import Verdict, faults, verdicts

# Key: title, decimals, and whether more is better.
_COLUMNS = {
    "psnr": ("PSNR, dB", 2, True),
    "ssim": ("SSIM", 3, True),
    "uciqe": ("UCIQE", 3, True),
    "uiqm": ("UIQM", 2, True),
    "entropy": ("Entropy", 2, True),
    "colour_cast": ("Colour cast", 2, False),
    "matches": ("Matches", 0, True),
    "time": ("Time per frame, ms", 1, False),
}
_LINES_AT_FIRST = 4


def render(comparison: Comparison) -> str:
    trials = comparison.trials
    keys = [key for key in _COLUMNS if key in trials[RAW].scores]
    named = verdicts(trials)
    unit = " s" if comparison.timed else ""
    return Template(_file("page.html")).substitute(
        style=_file("page.css") + "".join(_colour(number, name) for number, name in enumerate(trials)),
        script=_file("page.js"),
        title=escape(comparison.title),
        frames=len(comparison.labels),
        size=" x ".join(map(str, comparison.size)),
        side=summary.SIDE,
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in comparison.notes),
        head="".join(_heading(*_COLUMNS[key][::2]) for key in keys),
        rows="".join(_row(name, trial, keys) for name, trial in trials.items()),
        choices="".join(f"<option>{escape(label)}</option>" for label in comparison.shown),
        verdicts="".join(map(_verdict, named)),
        raw_charts=_histograms(trials[RAW]),
        cards="".join(_card(n, comparison) for n in dict.fromkeys([*(v.method for v in named), *trials]) if n != RAW),
        legend="".join(_toggle(number, name) for number, name in enumerate(trials)),
        lines="".join(
            charts.over_time(
                _COLUMNS[key][0], comparison.positions, unit, {n: t.scores[key] for n, t in trials.items()}
            )
            for key in keys
            if key != "time"
        ),
        pictures=json.dumps({name: list(map(_address, trial.pictures[1:])) for name, trial in trials.items()}),
    )


def parameter_file(method: str, comparison: Comparison) -> str:
    """Gives a node what the page shows."""
    own = {name: comparison.values.get(name, spec.default) for name, spec in method_specs(method).items()}
    shared = {name: value for name, value in comparison.values.items() if "." not in name and name != "method"}
    return yaml.safe_dump({"/**": {"ros__parameters": {"method": method, **shared, **own}}}, sort_keys=False)


def _file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _colour(number: int, name: str) -> str:
    return f".{name}{{--line:{f'hsl({(70 + number * 137.5) % 360:.0f} 70% 45%)' if number else 'var(--text)'}}}\n"


def _heading(title: str, more_is_better: object) -> str:
    return f'<th data-best="{"descending" if more_is_better else "ascending"}"><button>{title}</button></th>'


def _row(name: str, trial: Trial, keys: list[str]) -> str:
    cells = ("" if math.isnan(v := trial.overall(key)) else f"{v:.{_COLUMNS[key][1]}f}" for key in keys)
    return f'<tr><td><a href="#{name}">{name}</a></td>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _toggle(number: int, name: str) -> str:
    checked = " checked" * (number < _LINES_AT_FIRST)
    return f'<label class="{name}"><input type="checkbox" value="{name}"{checked}>{name}</label>'


def _verdict(verdict: Verdict) -> str:
    purpose, method, reasons = verdict
    return f'<p><strong>For {purpose}: <a href="#{method}">{method}</a>.</strong> {escape(reasons)}</p>'


def _histograms(trial: Trial) -> str:
    return f'<div class="charts">{charts.rgb_histogram(trial.levels)}{charts.hue_histogram(trial.hues)}</div>'


def _address(jpeg: bytes) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()


def _card(name: str, comparison: Comparison) -> str:
    trial, text = comparison.trials[name], parameter_file(name, comparison)
    found = faults(trial, comparison.trials[RAW])
    remark = f" Here it {' and '.join(found)}." if found else ""
    return f"""
<article id="{name}"><h3>{name}</h3>
<div class="slider"><img data-of="{name}" alt="{name}" src="{_address(trial.pictures[0])}">
<img data-of="{RAW}" class="before" alt="raw" src="{_address(comparison.trials[RAW].pictures[0])}">
<input type="range" value="40" aria-label="Raw on the left, {name} on the right"></div>
<p>{escape(METHODS[name].summary + remark)}</p>
<details><summary>Histograms and parameter file</summary>{_histograms(trial)}<pre>{escape(text)}</pre>
<p><a download="{name}.yaml" href="data:text/yaml,{quote(text)}">Save {name}.yaml</a>, then run:</p>
<code>ros2 launch uw_enhance_ros auv.launch.py params_file:={name}.yaml</code></details></article>"""
