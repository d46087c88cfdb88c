"""Counts what happens to frames, and says what is wrong."""

import enum
import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

# Each received frame ends as one of the next four. Failed frames are published too, unenhanced, as are damaged ones.
# Lost ones never arrived.
COUNTERS = ("received", "published", "dropped", "rejected", "idle", "failed", "damaged", "lost")
NO_FRAME: Mapping[str, object] = {"width": 0, "height": 0, "encoding": ""}
WINDOW = 3  # Reports, a second apart, over which rates and latencies are taken and a fault stays in view.
SILENCE = 2.0  # Seconds without a frame that count as none coming; more for a slow camera.
FIRST_FRAME, SECOND_FRAME = 6.0, 12.0  # Seconds that a publisher gets while its pace is not known
_TIMED, _LEAST_LATE = 100, 6  # Frames: more than 5 in 100 must be late, as a busy computer delays one now and then.
_STALL_MS = 1000.0  # One frame that takes this long, or ten budgets, is enough.
_KNOWN = 10  # Gaps between frames that show it


class Level(enum.IntEnum):
    OK = 0
    WARN = 1
    ERROR = 2


class Finding(NamedTuple):
    level: Level
    text: str


class _Interval(NamedTuple):
    start: float
    counts: dict[str, int]
    latencies: list[float]
    ages: list[float]


class Health:
    """Safe to use from several threads. It keeps `COUNTERS`, and a node's `own`."""

    def __init__(self, *own: str) -> None:
        self._lock = threading.Lock()
        self._counts = dict.fromkeys((*COUNTERS, *own), 0)
        self._reasons: dict[str, str] = {}
        self._standing: set[str] = set()  # Faults that no good frame has followed, as behind a slow camera
        self._latest: deque[float] = deque(maxlen=_TIMED)
        self._intervals = deque([self._new_interval()], maxlen=WINDOW)

    def count(self, what: str, frames: int = 1, reason: str = "") -> None:
        with self._lock:
            self._counts[what] += frames
            if what in ("published", "idle"):
                self._standing.clear()
            elif reason and frames:
                self._reasons[what] = reason
                self._standing.add(what)

    def forget_faults(self) -> None:
        with self._lock:
            for faults in (self._reasons, self._standing, self._latest):
                faults.clear()

    def time(self, latency: float, age: float | None) -> None:
        with self._lock:
            self._intervals[-1].latencies.append(latency * 1000)
            self._latest.append(latency * 1000)
            if age is not None:
                self._intervals[-1].ages.append(age * 1000)

    def report(self, cameras: int, budget_ms: float) -> tuple[dict[str, float], list[Finding]]:
        """Diagnostic values and findings. Call it once a second."""
        with self._lock:
            now, reasons, intervals = (self._new_interval(), dict(self._reasons), list(self._intervals))
            self._intervals.append(now)
            standing, late = set(self._standing), sum(latency > budget_ms for latency in self._latest)
        recent = {name: count - intervals[0].counts[name] for name, count in now.counts.items()}
        seconds = max(now.start - intervals[0].start, 1e-3) * cameras
        latencies = sorted(v for interval in intervals for v in interval.latencies) or [math.nan]
        p95 = latencies[math.ceil(0.95 * len(latencies)) - 1]
        values = {
            "rate_in_hz": recent["received"] / seconds,
            "rate_out_hz": recent["published"] / seconds,
            **{f"frames_{name}": count for name, count in now.counts.items()},
            "latency_median_ms": statistics.median(latencies),
            "latency_p95_ms": p95,
            "latency_max_ms": latencies[-1],
            "frame_age_ms": statistics.median([v for i in intervals for v in i.ages] or [math.nan]),
        }

        findings, faults = [], {name for name in reasons if recent[name]} | standing
        for name in ("rejected", "unsent"):
            if name in faults:
                level = Level.WARN if recent["published"] else Level.ERROR
                findings.append(Finding(level, f"Frames are {name}. {reasons[name]}"))
        if "damaged" in faults:
            share = f" That is {recent['damaged']} of the last {recent['published']}." * bool(recent["damaged"])
            findings.append(Finding(Level.WARN, reasons["damaged"] + share))
        if "failed" in faults:
            text = f"The method failed, so raw frames go out ({reasons['failed']}). Try another method."
            findings.append(Finding(Level.ERROR, text))
        if 0 < budget_ms < p95 and (late >= _LEAST_LATE or p95 > min(10 * budget_ms, _STALL_MS)):
            text = f"Processing takes {p95:.1f} ms (p95), over the latency budget of {budget_ms:g} ms."
            findings.append(
                Finding(Level.WARN, text + " Use a faster method or smaller frames, or raise latency_budget_ms.")
            )
        return values, findings

    def _new_interval(self) -> _Interval:
        return _Interval(time.monotonic(), dict(self._counts), [], [])


class Meter:
    """The rate at which a count of bytes grows."""

    def __init__(self) -> None:
        self._readings = deque([(time.monotonic(), 0)], maxlen=WINDOW)

    def kilobits(self, total: int) -> float:
        """A second, over the last reports. Call it once a second."""
        (then, before), now = self._readings[0], time.monotonic()
        self._readings.append((now, total))
        return (total - before) / 125 / max(now - then, 1e-3)


class Pulse:
    """Notices when something that used to happen has stopped, or never began."""

    def __init__(self) -> None:
        self.seen = self._running = False
        self._last = time.monotonic()
        self._gaps: deque[float] = deque(maxlen=64)

    def beat(self) -> None:
        now = time.monotonic()
        if self._running:
            self._gaps.append(now - self._last)
        self.seen, self._running, self._last = True, True, now

    def interrupt(self) -> None:
        """The sender is gone, so this gap says nothing of its pace."""
        self._running = False

    def within(self, seconds: float) -> bool:
        return self.seen and time.monotonic() - self._last < seconds

    def silence(self, timeout: float = 0.0, *, may_be_slow: bool = False) -> float:
        """Seconds since the last beat if that is too long, or else 0. A `timeout` of 0 goes by the pace so far."""
        quiet = time.monotonic() - self._last
        limit = timeout or self._patience()
        return quiet if quiet > (limit if may_be_slow else min(limit, SILENCE)) else 0.0

    def _patience(self) -> float:
        if not self._gaps:
            return SECOND_FRAME if self.seen else FIRST_FRAME
        gaps = sorted(self._gaps)
        # One long gap was a dropout. Two are the way of this camera.
        recurring = gaps[-2] if len(gaps) >= _KNOWN else max(gaps[-1], FIRST_FRAME / 2)
        return max(SILENCE, 3 * statistics.median_low(list(self._gaps)[-5:]), 2 * recurring)
