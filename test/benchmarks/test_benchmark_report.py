"""The exit status of a benchmark: regressions and broken checks fail it, and missed goals do not."""

import dataclasses
import runpy

import pytest

from helpers.documented import Column, TableSpec, figures_in, may_fall, may_rise
from helpers.report import Report
from support.workspace import ROOT

PAGE = """
| Method | Other figure |
|---|---|
| auto | 1 |

| Method | Time, ms | PSNR / harmed | Note |
|---|---|---|---|
| `auto` | **10.0** | 23.00 / 5% | 1 |
"""
TABLE = TableSpec(
    "page.md",
    ["Method"],
    [
        Column("Time, ms", may_rise(relative=0.2)),
        Column("PSNR / harmed", may_fall(absolute=0.1), may_rise(absolute=2)),
        Column("Note"),
    ],
)


@pytest.fixture
def docs(tmp_path, monkeypatch):
    monkeypatch.setenv("UW_ENHANCE_TEST_DATA", str(tmp_path))
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path


def exit_status(docs, *row, **options):
    report = Report("Test", docs=docs, **options)
    report.table(TABLE).add_row(*row)
    return report.finish()


@pytest.mark.parametrize(
    ("time", "fidelity"),
    [("10.0", "23.00 / 5%"), ("12.0", "22.90 / 7%"), ("1.0", "30.00 / 0%")],
    ids=["as documented", "on the limits", "far better"],
)
def test_figures_within_their_tolerances_pass(docs, time, fidelity, capsys):
    assert exit_status(docs, "auto", time, fidelity, "999") == 0
    assert '1 rows compared. "Time, ms" may rise by 20%' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("time", "fidelity", "complaint"),
    [
        ("12.1", "23.00 / 5%", '"Time, ms" of auto is 12.1, but docs/page.md has 10.0.'),
        ("10.0", "22.89 / 5%", '"PSNR / harmed" of auto is 22.89 / 5%'),
        ("10.0", "23.00 / 8%", '"PSNR / harmed" of auto is 23.00 / 8%'),
        ("nan", "23.00 / 5%", '"Time, ms" of auto is nan'),
        ("inf", "23.00 / 5%", '"Time, ms" of auto is inf'),
        ("", "23.00 / 5%", '"Time, ms" of auto is ,'),
    ],
)
def test_a_regression_fails_and_is_named(docs, time, fidelity, complaint, capsys):
    assert exit_status(docs, "auto", time, fidelity, "1") == 1
    assert complaint in capsys.readouterr().out


def test_a_slow_baseline_is_no_regression(docs):
    report = Report("Test", docs=docs)
    report.table(dataclasses.replace(TABLE, baselines=["auto"])).add_row("auto", "99.0", "1.00 / 99%", "1")
    assert report.finish() == 0


def test_a_missed_goal_passes_and_its_distance_is_printed(docs, capsys):
    report = Report("Test", docs=docs)
    report.goal_at_most("Latency, ms", 62, 50)
    report.goal_at_least("Frame rate, Hz", 30, 25)
    assert report.finish() == 0
    printed = capsys.readouterr().out
    assert "at most 50 is missed by 12" in printed and "at least 25 is met with 5 to spare" in printed


@pytest.mark.parametrize("comparable", [True, False])
def test_a_broken_correctness_check_always_fails(docs, comparable, capsys):
    report = Report("Test", docs=docs, comparable=comparable)
    report.require(True, "the node starts")
    report.require(False, "nothing leaks")
    assert report.finish() == 1
    printed = capsys.readouterr().out
    assert "Expected that nothing leaks." in printed and "the node starts" not in printed


def test_an_undocumented_row_or_table_passes_and_is_pointed_out(docs, capsys):
    assert exit_status(docs, "new", "99.0", "1.00 / 99%", "1") == 0
    assert "has no row for: new" in capsys.readouterr().out
    (docs / "page.md").write_text("No table.")
    assert exit_status(docs, "auto", "99.0", "1.00 / 99%", "1") == 0
    assert "does not exist" in capsys.readouterr().out


def test_other_options_and_simulated_footage_are_not_compared(docs, monkeypatch, capsys):
    assert exit_status(docs, "auto", "99.0", "1.00 / 99%", "1", comparable=False) == 0
    monkeypatch.delenv("UW_ENHANCE_TEST_DATA")
    assert exit_status(docs, "auto", "99.0", "1.00 / 99%", "1") == 0
    assert capsys.readouterr().out.count("Nothing was compared") == 2


def test_figures_are_read_with_signs_and_thousands_separators():
    assert figures_in("68,566 of -2.8 / +8.4 / 15%") == [68566, -2.8, 8.4, 15]


@pytest.mark.parametrize("script", ["bags", "live", "quality", "speed", "stream", "trackers", "vehicle", "video"])
def test_the_docs_hold_every_table_that_a_script_compares_itself_with(script):
    if script in ("live", "stream"):
        pytest.importorskip("rclpy")
    specs = []
    for value in runpy.run_path(str(ROOT / "benchmarks" / f"{script}.py")).values():
        specs += value.values() if isinstance(value, dict) else [value]
    documented = [spec for spec in specs if isinstance(spec, TableSpec) and spec.page]
    assert documented
    for spec in documented:
        assert spec.documented_rows(), f"docs/{spec.page} has no table with the columns {spec.titles}."


def test_the_readme_lists_every_script():
    readme = (ROOT / "benchmarks/README.md").read_text()
    assert [path.name for path in (ROOT / "benchmarks").glob("*.py") if f"| `{path.name}` |" not in readme] == []
