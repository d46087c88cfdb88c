"""One input to one output: what is asked, and what came of it."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.part import Part
from uw_enhance_ros.messages.encoder import Output, converted
from uw_enhance_ros.offline.table import Table
from uw_enhance_ros.parameters import Value, pick

INTERRUPTED = threading.Event()  # An import or a destructor can swallow the KeyboardInterrupt itself.
START = 1  # Seconds that are added to the times of footage. A stamp of zero would count as none.

Progress = Callable[[int, int], None]
"""Takes the frames done and the frames expected, which is 0 if unknown."""


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path
    values: Mapping[str, Value]
    metrics: Path | None = None
    force: bool = False
    topics: tuple[str, ...] = ()
    replace: bool = False
    side_by_side: bool = False
    rate: float = 0.0
    start: float = 0.0
    end: float = 0.0  # 0 is the recording's own.
    crf: int = 0  # 0 leaves the choice to us.
    uniform: bool = False
    no_stereo: bool = False
    name: str = ""  # For the metrics table, where the input's own would be ambiguous
    record: Path | None = None  # In a batch: where to note what the output was made from
    in_tree: bool = False  # Other jobs may write into the same folder.

    @property
    def part(self) -> Part:
        return Part(self.start, self.end or math.inf)

    def shown(self, result: Result) -> Array:
        """The frame for a video or a photo."""
        frame = np.hstack([result.raw[0], result.enhanced[0]]) if self.side_by_side else result.enhanced[0]
        return converted(frame, pick(Output, self.values).output_encoding)[0]


@dataclass
class Summary:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Tally:
    """Counts what happens to each stream's frames, for the progress bar, the table and the summary."""

    def __init__(self, table: Table | None, progress: Progress) -> None:
        self.expected = 0
        self.summary = Summary()
        self._table, self._progress = table, progress
        self._counts: dict[str, Counter[str]] = {}
        self._reasons: dict[tuple[str, str], str] = {}
        self._done = 0

    def enhanced(self, stream: str, name: str, stamp: int | None, result: Result) -> None:
        status = "failed" if result.failure else "enhanced"
        self._count(stream, name, stamp, status, result.failure, (result.raw[0], result.enhanced[0]))

    def undecodable(self, stream: str, name: str, stamp: int | None, reason: str) -> None:
        self._count(stream, name, stamp, "undecodable", reason, None)

    def warn(self, text: str) -> None:
        if text and text not in self.summary.warnings:
            self.summary.warnings.append(text)

    def conclude(self, stream: str, destination: str, unit: str = "frames") -> int:
        """Add a stream to the summary, and return how many frames it had."""
        counts = self._counts.get(stream, Counter())
        self.summary.lines.append(
            f"{stream} -> {destination}: {counts['enhanced']} of {counts.total()} {unit} enhanced."
        )
        for status, what in ("undecodable", "could not be decoded"), ("failed", "made the method fail"):
            if counts[status]:
                reason = self._reasons[stream, status]
                self.warn(f"{stream}: {counts[status]} of its {unit} {what}, kept unchanged. The first: {reason}")
        return counts.total()

    def _count(
        self, stream: str, name: str, stamp: int | None, status: str, reason: str, frames: tuple[Array, Array] | None
    ) -> None:
        if INTERRUPTED.is_set():
            raise KeyboardInterrupt
        counts = self._counts.setdefault(stream, Counter())
        if self._table:
            self._table.add(name, counts.total(), stamp, status, frames)
        counts[status] += 1
        self._reasons.setdefault((stream, status), reason)
        self._done += 1
        self._progress(self._done, self.expected)
