"""Reads the documented figures from the Markdown tables in docs/, and compares measurements with them.

Each figure stands once, in the docs. A benchmark declares a `TableSpec` with the same column titles as the table in the
docs, and gives a `Tolerance` to each column that must not get worse. `helpers.report` prints and checks the rows.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:,\d{3})*(?:\.\d+)?|\bnan\b|\binf\b)")
_ROUNDING_ERROR = 1e-9  # Keeps a figure that lies exactly on its limit from failing

Row = dict[str, str]  # The text of each cell, by the title of its column


@dataclass(frozen=True)
class Tolerance:
    """How much worse than documented a figure may be: `relative` times the documented figure, plus `absolute`."""

    higher_is_better: bool
    relative: float = 0.0
    absolute: float = 0.0

    def allows(self, measured: float, documented: float) -> bool:
        """An improvement is always allowed, and a measurement that is NaN never is."""
        worsening = documented - measured if self.higher_is_better else measured - documented
        return worsening <= self.relative * abs(documented) + self.absolute + _ROUNDING_ERROR

    def __str__(self) -> str:
        margins = []
        if self.relative:
            margins.append(f"{self.relative:.0%}")
        if self.absolute or not self.relative:
            margins.append(f"{self.absolute:g}")
        return f"may {'fall' if self.higher_is_better else 'rise'} by {' + '.join(margins)}"


def may_rise(*, relative: float = 0.0, absolute: float = 0.0) -> Tolerance:
    """Returns the tolerance for a figure that is better when lower, such as a time."""
    return Tolerance(False, relative, absolute)


def may_fall(*, relative: float = 0.0, absolute: float = 0.0) -> Tolerance:
    """Returns the tolerance for a figure that is better when higher, such as a PSNR."""
    return Tolerance(True, relative, absolute)


class Column:
    """A column of figures. A cell such as "16.68 / 0.757" holds several, and takes one tolerance for each, in order.

    A figure without a tolerance is printed for information and is not compared.
    """

    def __init__(self, title: str, *tolerances: Tolerance) -> None:
        self.title = title
        self.tolerances = tolerances

    def has_regressed(self, measured: str, documented: str) -> bool:
        """Compares the texts of two cells. It is a regression too if a documented figure was not measured."""
        measured_figures = itertools.chain(figures_in(measured), itertools.repeat(float("nan")))
        comparisons = zip(self.tolerances, measured_figures, figures_in(documented), strict=False)
        return not all(tolerance.allows(new, old) for tolerance, new, old in comparisons)


@dataclass(frozen=True)
class TableSpec:
    """A table that a benchmark prints, and that a page of the docs holds under the same column titles."""

    page: str | None  # A file name in docs/, or None for a table that is not documented
    labels: Sequence[str]  # The titles of the first columns, which identify a row
    columns: Sequence[Column]
    baselines: Sequence[str] = ()  # Rows with one of these labels measure other software, and are not compared.

    @property
    def titles(self) -> list[str]:
        return [*self.labels, *(column.title for column in self.columns)]

    def documented_rows(self, docs: Path = DOCS) -> dict[tuple[str, ...], Row]:
        """Returns the rows of the documented table by their labels. The result is empty if there is no such table."""
        if self.page is not None:
            for titles, *rows in _markdown_tables((docs / self.page).read_text("utf-8")):
                if titles == self.titles:
                    return {tuple(row[: len(self.labels)]): dict(zip(titles, row, strict=True)) for row in rows}
        return {}


def figures_in(cell: str) -> list[float]:
    return [float(number.replace(",", "")) for number in _NUMBER.findall(cell)]


def _markdown_tables(text: str) -> Iterator[list[list[str]]]:
    """Yields each table as its rows of cells, titles first, without the rule below them and without code or bold."""
    for is_table, lines in itertools.groupby(text.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            titles, _rule, *rows = (re.sub(r"[`*]", "", line).strip().split("|")[1:-1] for line in lines)
            yield [[cell.strip() for cell in row] for row in (titles, *rows)]
