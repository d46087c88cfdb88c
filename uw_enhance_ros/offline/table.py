"""The metrics table: CSV, with a row for each frame."""

import csv
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.metrics import summary

COLUMNS = ("input", "topic", "frame", "stamp", "status", *summary.KEYS)


def create(path: Path) -> TextIO:
    """An open table that has its header."""
    file = path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    csv.writer(file).writerow(COLUMNS)
    return file


class Table:
    def __init__(self, file: TextIO, source: str) -> None:
        self._writer, self._source = csv.writer(file), source

    def add(self, name: str, frame: int, stamp: int | None, status: str, frames: tuple[Array, Array] | None) -> None:
        """`name` is a topic or a photo's file name, and `stamp` is in nanoseconds."""
        scores = (
            [f"{v:.4f}" for v in summary.before_and_after(*frames).values()] if frames else [""] * len(summary.KEYS)
        )
        seconds = "" if stamp is None else f"{Decimal(stamp).scaleb(-9):.9f}"
        self._writer.writerow([_text(self._source), _text(name), frame, seconds, status, *scores])


def _text(name: str) -> str:
    """A spreadsheet would take some names for formulas."""
    name = name.replace("\0", "\\0")
    return "'" + name if name.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else name
