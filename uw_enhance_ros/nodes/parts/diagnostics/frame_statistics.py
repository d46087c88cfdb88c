"""Counts what happens to a node's frames, measures their rate and latency, and reports the faults among them."""

import enum
import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level

WINDOW_REPORTS = 3  # Rates and latencies are taken over this many reports, and a fault is reported for as long.
NO_FRAME: Mapping[str, object] = {"width": 0, "height": 0, "encoding": ""}  # The status before the first frame

# A busy computer delays a frame now and then. So the latency budget counts as exceeded only if several of the latest
# frames were late, or if the node stalled: it took a multiple of the budget, or a fixed time, whichever is less.
_LATENCY_HISTORY_FRAMES = 100
_MIN_LATE_FRAMES = 6
_STALL_BUDGETS = 10
_STALL_MS = 1000.0


class FrameCount(enum.Enum):
    """The frame counters. Each appears in a status as `frames_<value>`.

    Every received frame ends up as exactly one of published, dropped, rejected, idle and unsent.
    """

    RECEIVED = "received"
    PUBLISHED = "published"
    DROPPED = "dropped"  # Replaced by a newer frame before it was processed
    REJECTED = "rejected"  # Could not be decoded or encoded
    IDLE = "idle"  # Skipped on purpose, as by a lazy node or a rate limit
    UNSENT = "unsent"  # Refused by the network
    FAILED = "failed"  # Published raw because the method raised an error; also counted as published
    DAMAGED = "damaged"  # Published although its JPEG or video data was damaged; also counted as published
    LOST = "lost"  # Sent by the camera but never received


class _Interval(NamedTuple):
    """The measurements between two reports."""

    start_s: float
    counts_at_start: dict[FrameCount, int]
    latencies_ms: list[float]
    ages_ms: list[float]


class FrameStatistics:
    """The frame counters and timings of one node. Several threads may use it at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(FrameCount, 0)
        self._fault_reasons: dict[FrameCount, str] = {}
        # Faults that no good frame has followed. They stay in the status however slow the camera is.
        self._unresolved_faults: set[FrameCount] = set()
        self._latency_history_ms: deque[float] = deque(maxlen=_LATENCY_HISTORY_FRAMES)
        self._intervals = deque([self._new_interval()], maxlen=WINDOW_REPORTS)

    def count(self, counter: FrameCount, frames: int = 1, reason: str = "") -> None:
        """Add `frames` to a counter. A `reason` marks them as a fault, and is shown in the status."""
        with self._lock:
            self._counts[counter] += frames
            if counter in (FrameCount.PUBLISHED, FrameCount.IDLE):
                self._unresolved_faults.clear()
            elif reason and frames:
                self._fault_reasons[counter] = reason
                self._unresolved_faults.add(counter)

    def record_timing(self, latency_s: float, age_s: float | None) -> None:
        """Record a frame's processing time, and the time since its stamp if it has one."""
        with self._lock:
            self._intervals[-1].latencies_ms.append(latency_s * 1000)
            self._latency_history_ms.append(latency_s * 1000)
            if age_s is not None:
                self._intervals[-1].ages_ms.append(age_s * 1000)

    def clear_faults(self) -> None:
        """Stop reporting earlier faults. The counters go on."""
        with self._lock:
            self._fault_reasons.clear()
            self._unresolved_faults.clear()
            self._latency_history_ms.clear()

    def report(
        self, keys: Iterable[str], *, cameras: int = 1, latency_budget_ms: float = 0.0
    ) -> tuple[dict[str, float], list[Finding]]:
        """Return the status values named by `keys`, and the current faults. Call this once for each status.

        Rates are per camera. A latency budget of 0 is not checked. A value that has not been measured is NaN.
        """
        with self._lock:
            window = list(self._intervals)
            current = self._new_interval()
            self._intervals.append(current)
            reasons = dict(self._fault_reasons)
            unresolved = set(self._unresolved_faults)
            late_frames = sum(latency > latency_budget_ms for latency in self._latency_history_ms)

        totals = current.counts_at_start
        recent = {counter: totals[counter] - window[0].counts_at_start[counter] for counter in FrameCount}
        window_s = max(current.start_s - window[0].start_s, 1e-3)
        latencies_ms = sorted(value for interval in window for value in interval.latencies_ms) or [math.nan]
        ages_ms = [value for interval in window for value in interval.ages_ms] or [math.nan]
        p95_ms = latencies_ms[math.ceil(0.95 * len(latencies_ms)) - 1]
        values = {
            "rate_in_hz": recent[FrameCount.RECEIVED] / window_s / cameras,
            "rate_out_hz": recent[FrameCount.PUBLISHED] / window_s / cameras,
            **{f"frames_{counter.value}": total for counter, total in totals.items()},
            "latency_median_ms": statistics.median(latencies_ms),
            "latency_p95_ms": p95_ms,
            "latency_max_ms": latencies_ms[-1],
            "frame_age_ms": statistics.median(ages_ms),
        }

        faults = {counter: reason for counter, reason in reasons.items() if recent[counter] or counter in unresolved}
        findings = _fault_findings(faults, recent)
        stalled = p95_ms > min(_STALL_BUDGETS * latency_budget_ms, _STALL_MS)
        if 0 < latency_budget_ms < p95_ms and (late_frames >= _MIN_LATE_FRAMES or stalled):
            text = (
                f"Processing takes {p95_ms:.1f} ms (p95), over the latency budget of {latency_budget_ms:g} ms. "
                "Use a faster method or smaller frames, or raise latency_budget_ms."
            )
            findings.append(Finding(Level.WARN, text))
        return {key: values[key] for key in keys}, findings

    def _new_interval(self) -> _Interval:
        return _Interval(time.monotonic(), dict(self._counts), [], [])


def _fault_findings(faults: Mapping[FrameCount, str], recent: Mapping[FrameCount, int]) -> list[Finding]:
    """Word the `faults`, which map a counter to its latest reason. `recent` holds the counts within the window."""
    findings = []
    for counter in (FrameCount.REJECTED, FrameCount.UNSENT):
        if counter in faults:
            level = Level.WARN if recent[FrameCount.PUBLISHED] else Level.ERROR
            findings.append(Finding(level, f"Frames are {counter.value}. {faults[counter]}"))
    if FrameCount.DAMAGED in faults:
        text = faults[FrameCount.DAMAGED]
        if recent[FrameCount.DAMAGED]:
            text += f" That is {recent[FrameCount.DAMAGED]} of the last {recent[FrameCount.PUBLISHED]}."
        findings.append(Finding(Level.WARN, text))
    if FrameCount.FAILED in faults:
        text = f"The method failed, so raw frames go out ({faults[FrameCount.FAILED]}). Try another method."
        findings.append(Finding(Level.ERROR, text))
    return findings
