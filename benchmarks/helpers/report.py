"""Prints a benchmark's results as Markdown, and decides its exit status.

A benchmark fails for two reasons only: a figure is worse than the documented one by more than its tolerance, or a
correctness check does not hold. A goal is printed with its distance from the measurement, and never fails.
"""

import os
import platform
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from helpers.documented import DOCS, TableSpec
from helpers.footage import has_real_footage
from helpers.processes import worker_pool
from uw_enhance_ros import kernels


class Report:
    """The output of one run of a benchmark. The script ends with `sys.exit(report.finish())`.

    The documented figures were measured on the real footage and with default options. Other runs are not compared with
    them; pass `comparable=False` if an option changes what is measured.
    """

    def __init__(self, title: str, *, comparable: bool = True, docs: Path = DOCS) -> None:
        self._comparable = comparable and has_real_footage()
        self._docs = docs
        self._tables: list[Table] = []
        self._goals: list[str] = []
        self._failed_checks: list[str] = []
        print_heading(title)

    def table(self, spec: TableSpec) -> "Table":
        """Prints the column titles, and returns the table to which the rows are added."""
        self._tables.append(Table(spec, self._docs, compare=self._comparable))
        return self._tables[-1]

    def table_in_parallel(self, spec: TableSpec, measure: Callable[[str], list[str]], labels: Sequence[str]) -> None:
        """Prints a table with one row for each label. `measure` gives the row's figures, in a worker process."""
        table = self.table(spec)
        with worker_pool() as pool:
            for label, cells in zip(labels, pool.map(measure, labels), strict=True):
                table.add_row(label, *cells)

    def require(self, holds: bool, expectation: str) -> None:
        """Records a correctness check, such as "every frame is accounted for"."""
        if not holds:
            self._failed_checks.append(expectation)

    def goal_at_most(self, name: str, measured: float, goal: float) -> None:
        self._add_goal(name, measured, f"at most {goal:g}", margin=goal - measured)

    def goal_at_least(self, name: str, measured: float, goal: float) -> None:
        self._add_goal(name, measured, f"at least {goal:g}", margin=measured - goal)

    def _add_goal(self, name: str, measured: float, goal: str, margin: float) -> None:
        outcome = f"met with {margin:.3g} to spare" if margin >= 0 else f"missed by {-margin:.3g}"
        self._goals.append(f"{name}: {measured:.3g}. The goal of {goal} is {outcome}.")

    def finish(self) -> int:
        """Prints the goals, the tolerances and the failures, and returns the exit status."""
        failures = [f"Expected that {expectation}." for expectation in self._failed_checks]
        failures += [regression for table in self._tables for regression in table.regressions]
        _print_list("Goals", self._goals)
        if self._comparable:
            _print_list("Comparison with the docs", [note for table in self._tables for note in table.notes()])
        elif any(table.is_documented for table in self._tables):
            print("\nNothing was compared with the docs, whose figures are for the real footage and default options.")
        _print_list("FAILED", failures)
        if failures:
            return 1
        print("\nPassed.")
        return 0


class Table:
    """Prints each row as soon as it is measured, and compares it with the documented row of the same labels."""

    def __init__(self, spec: TableSpec, docs: Path, *, compare: bool) -> None:
        self._spec = spec
        self._documented = spec.documented_rows(docs) if compare else {}
        self._compared_rows = 0
        self._undocumented_rows: list[str] = []
        self.is_documented = spec.page is not None
        self.regressions: list[str] = []
        print_titles(*spec.titles)

    def add_row(self, *cells: object) -> None:
        """Takes the labels and then the figures, formatted as the docs show them."""
        print_row(*cells)
        measured = dict(zip(self._spec.titles, map(str, cells), strict=True))
        labels = tuple(measured[title] for title in self._spec.labels)
        if any(label in self._spec.baselines for label in labels):
            return
        documented = self._documented.get(labels)
        if documented is None:
            self._undocumented_rows.append(" / ".join(labels))
            return
        self._compared_rows += 1
        for column in self._spec.columns:
            new, old = measured[column.title], documented[column.title]
            if column.has_regressed(new, old):
                self.regressions.append(
                    f'"{column.title}" of {" / ".join(labels)} is {new}, but docs/{self._spec.page} has {old}.'
                )

    def notes(self) -> list[str]:
        """Returns sentences that say what was compared, and with which tolerances."""
        if not self.is_documented:
            return []
        name = f'docs/{self._spec.page}, table "{" | ".join(self._spec.titles[:3])}"'
        if not self._documented:
            return [f"{name} does not exist, so it was not compared. Paste the table above into that page."]
        tolerances = "; ".join(
            f'"{column.title}" {" / ".join(map(str, column.tolerances))}'
            for column in self._spec.columns
            if column.tolerances
        )
        notes = [f"{name}: {self._compared_rows} rows compared. {tolerances}."]
        if self._undocumented_rows:
            notes.append(f"{name} has no row for: {', '.join(self._undocumented_rows)}.")
        return notes


def print_heading(title: str) -> None:
    """Prints the title, and the machine, the versions and the footage on which the figures are measured."""
    footage = "real footage" if has_real_footage() else "the simulated dive, as UW_ENHANCE_TEST_DATA is unset"
    print(
        f"\n## {title}\n\n{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, OpenCV {cv2.__version__}, kernels {kernels.IN_USE}, on {footage}."
    )


def print_titles(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _print_list(title: str, items: list[str]) -> None:
    if items:
        print(f"\n{title}:\n")
        for item in items:
            print(f"- {item}")
