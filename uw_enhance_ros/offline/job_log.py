"""Collects what happens to each frame of a running job, for the progress bar, the metrics table and the summary."""

from collections import Counter, defaultdict

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.offline.interrupts import raise_if_interrupted
from uw_enhance_ros.offline.job import ProgressCallback, Summary
from uw_enhance_ros.offline.table import FrameStatus, MetricsTable

_PROBLEMS = {FrameStatus.UNDECODABLE: "could not be decoded", FrameStatus.FAILED: "made the method fail"}


class JobLog:
    """Counts frames by stream. A stream is a topic of a bag, a video, or a folder of photos.

    Each frame also has a `label` for the metrics table's `topic` column: its topic or its photo's file name.
    """

    def __init__(self, table: MetricsTable | None, progress: ProgressCallback) -> None:
        self.expected_frames = 0  # The job sets this for the progress bar, once it knows.
        self.summary = Summary()
        self._table = table
        self._progress = progress
        self._counts: dict[str, Counter[FrameStatus]] = defaultdict(Counter)
        self._first_reasons: dict[tuple[str, FrameStatus], str] = {}
        self._warnings: set[str] = set()
        self._done_frames = 0

    def add_result(self, stream: str, label: str, stamp_ns: int | None, result: Result) -> None:
        """Counts a frame that went through the method, whether that worked or failed. Raises MemoryError."""
        if result.is_out_of_memory:  # On another day it would work, so the frame must not pass as done.
            raise MemoryError
        status = FrameStatus.FAILED if result.failure else FrameStatus.ENHANCED
        self._add_frame(stream, label, stamp_ns, status, result.failure, result)

    def add_undecodable(self, stream: str, label: str, stamp_ns: int | None, reason: str) -> None:
        self._add_frame(stream, label, stamp_ns, FrameStatus.UNDECODABLE, reason, None)

    def count(self, stream: str, status: FrameStatus) -> int:
        return self._counts[stream][status]

    def note(self, text: str) -> None:
        self.summary.lines.append(text)

    def warn(self, text: str) -> None:
        """Adds a warning to the summary, unless the text is empty or is there already."""
        if text and text not in self._warnings:
            self._warnings.add(text)
            self.summary.warnings.append(text)

    def finish_stream(self, stream: str, destination: str, unit: str = "frames") -> int:
        """Adds a stream's counts and problems to the summary, and returns how many frames it had."""
        counts = self._counts[stream]
        self.note(f"{stream} -> {destination}: {counts[FrameStatus.ENHANCED]} of {counts.total()} {unit} enhanced.")
        for status, problem in _PROBLEMS.items():
            if reason := self._first_reasons.get((stream, status)):  # A photo has a warning of its own instead.
                self.warn(f"{stream}: {counts[status]} of its {unit} {problem}, kept unchanged. The first: {reason}")
        return counts.total()

    def _add_frame(
        self, stream: str, label: str, stamp_ns: int | None, status: FrameStatus, reason: str, result: Result | None
    ) -> None:
        raise_if_interrupted()  # Every kind of job passes here once for each frame.
        counts = self._counts[stream]
        if self._table:
            self._table.add_row(label, counts.total(), stamp_ns, status, result)
        counts[status] += 1
        self._first_reasons.setdefault((stream, status), reason)
        self._done_frames += 1
        self._progress(self._done_frames, self.expected_frames)
