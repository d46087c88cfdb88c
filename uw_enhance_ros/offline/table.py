"""Writes the CSV table of `--metrics`, with each frame's scores before and after. docs/offline.md gives the format."""

import contextlib
import csv
import enum
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, TextIO

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.media import staging
from uw_enhance_ros.metrics import summary

COLUMNS = ("input", "topic", "frame", "stamp", "status", *summary.KEYS)
_MAX_PENDING_ROWS = 3  # Each holds two frames in memory until it has been scored.
_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r", "\n")  # A spreadsheet would evaluate a cell that begins so.


class FrameStatus(enum.Enum):
    """The values of the `status` column."""

    ENHANCED = "enhanced"
    UNDECODABLE = "undecodable"
    FAILED = "failed"  # The method raised an error, and the raw frame was kept.


class _PendingRow(NamedTuple):
    first_cells: list[object]
    scores: Future[list[str]]


class MetricsTable:
    """Writes the rows of one input in order, while another thread scores the last few frames."""

    def __init__(self, file: TextIO, input_name: str, scorer: Executor) -> None:
        self._writer = csv.writer(file)
        self._input_name = input_name
        self._scorer = scorer
        self._pending: deque[_PendingRow] = deque()

    def add_row(
        self, label: str, number: int, stamp_ns: int | None, status: FrameStatus, result: Result | None
    ) -> None:
        """`label` is a topic or a photo's file name. Without a `result`, the scores are left empty."""
        # A float could not hold the nanoseconds of a date.
        stamp = "" if stamp_ns is None else f"{Decimal(stamp_ns).scaleb(-9):.9f}"
        first_cells = [_as_plain_text(self._input_name), _as_plain_text(label), number, stamp, status.value]
        self._pending.append(_PendingRow(first_cells, self._scorer.submit(_score_cells, result)))
        if len(self._pending) > _MAX_PENDING_ROWS:
            self._write_oldest_row()

    def flush(self) -> None:
        while self._pending:
            self._write_oldest_row()

    def _write_oldest_row(self) -> None:
        row = self._pending.popleft()
        self._writer.writerow([*row.first_cells, *row.scores.result()])


def create_table_file(path: Path) -> TextIO:
    """Creates the file, writes the header row, and returns it open."""
    file = path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    csv.writer(file).writerow(COLUMNS)
    return file


@contextlib.contextmanager
def open_metrics_table(path: Path, input_name: str) -> Iterator[MetricsTable]:
    """Gives a new table, which is complete when the block has ended without an error."""
    with create_table_file(path) as file, ThreadPoolExecutor(1) as scorer:
        table = MetricsTable(file, input_name, scorer)
        yield table
        table.flush()


def read_rows(path: Path) -> list[list[str]]:
    """Returns the rows of a table without its header."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def merge_photo_rows(path: Path, earlier_rows: Sequence[list[str]], names: Sequence[str]) -> None:
    """Completes the table of some of a folder's photos by the `earlier_rows` of the others, in the order of `names`."""
    label, number = COLUMNS.index("topic"), COLUMNS.index("frame")
    by_label = {row[label]: row for row in (*earlier_rows, *read_rows(path))}
    labels = (_as_plain_text(name).encode(errors="backslashreplace").decode() for name in names)
    rows = [by_label[each] for each in labels if each in by_label]
    with staging.staged(path) as staged_path, create_table_file(staged_path) as file:
        csv.writer(file).writerows([*row[:number], index, *row[number + 1 :]] for index, row in enumerate(rows))


def _score_cells(result: Result | None) -> list[str]:
    if result is None:
        return [""] * len(summary.KEYS)
    return [f"{score:.4f}" for score in summary.before_and_after(result.raw[0], result.enhanced[0]).values()]


def _as_plain_text(name: str) -> str:
    """Escapes NUL, which the csv module of Python 3.10 refuses, and keeps a name from being taken for a formula."""
    name = name.replace("\0", "\\0")
    return "'" + name if name.lstrip(" ").startswith(_FORMULA_PREFIXES) else name
