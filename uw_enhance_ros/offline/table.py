"""The metrics table: CSV, with a row for each frame."""

import contextlib
import csv
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.metrics import summary

COLUMNS = ("input", "topic", "frame", "stamp", "status", *summary.KEYS)
_BEHIND = 3


def create(path: Path) -> TextIO:
    """An open table that has its header."""
    file = path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    csv.writer(file).writerow(COLUMNS)
    return file


class Table:
    """Scores the frames in a thread of its own, a few behind."""

    def __init__(self, file: TextIO, source: str, scorer: Executor) -> None:
        self._writer, self._source, self._scorer = csv.writer(file), source, scorer
        self._waiting: deque[tuple[list[object], Future[list[str]]]] = deque()

    def add(self, name: str, frame: int, stamp: int | None, status: str, frames: tuple[Array, Array] | None) -> None:
        """`name` is a topic or a photo's file name, and `stamp` is in nanoseconds."""
        seconds = "" if stamp is None else f"{Decimal(stamp).scaleb(-9):.9f}"
        cells = [_text(self._source), _text(name), frame, seconds, status]
        self._waiting.append((cells, self._scorer.submit(_scores, frames)))
        self.write(_BEHIND)

    def write(self, left: int = 0) -> None:
        while len(self._waiting) > left:
            cells, scores = self._waiting.popleft()
            self._writer.writerow([*cells, *scores.result()])


@contextlib.contextmanager
def written(path: Path, source: str) -> Iterator[Table]:
    with create(path) as file, ThreadPoolExecutor(1) as scorer:
        table = Table(file, source, scorer)
        yield table
        table.write()


def _scores(frames: tuple[Array, Array] | None) -> list[str]:
    return [f"{v:.4f}" for v in summary.before_and_after(*frames).values()] if frames else [""] * len(summary.KEYS)


def _text(name: str) -> str:
    """A spreadsheet would take some names for formulas."""
    name = name.replace("\0", "\\0")
    return "'" + name if name.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else name
