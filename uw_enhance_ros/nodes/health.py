"""Counts what happens to frames, and says what is wrong."""

import enum
import math
import statistics
import threading
import time
from collections import deque
from typing import NamedTuple

# Each received frame ends as one of the next four. Failed frames are published too, unenhanced, as are damaged ones.
COUNTERS = ("received", "published", "dropped", "rejected", "idle", "failed", "damaged")
WINDOW = 3  # Reports, a second apart, over which rates and latencies are taken and a fault stays in view.
SILENCE = 2.0  # Seconds without a frame that count as none coming; more for a slow camera.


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
    """Safe to use from several threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(COUNTERS, 0)
        self._reasons: dict[str, str] = {}
        self._intervals = deque([self._new_interval()], maxlen=WINDOW)

    def count(self, what: str, frames: int = 1, reason: str = "") -> None:
        with self._lock:
            self._counts[what] += frames
            self._reasons[what] = reason

    def time(self, latency: float, age: float | None) -> None:
        with self._lock:
            self._intervals[-1].latencies.append(latency * 1000)
            if age is not None:
                self._intervals[-1].ages.append(age * 1000)

    def report(self, cameras: int, budget_ms: float) -> tuple[dict[str, float], list[Finding]]:
        """Diagnostic values and findings. Call it once a second."""
        with self._lock:
            now, reasons, intervals = (self._new_interval(), dict(self._reasons), list(self._intervals))
            self._intervals.append(now)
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

        findings = []
        if recent["rejected"]:
            level = Level.WARN if recent["published"] else Level.ERROR
            findings.append(Finding(level, f"Frames are rejected. {reasons['rejected']}"))
        if recent["damaged"]:
            text = f"{recent['damaged']} of the last {recent['published']} JPEG frames are damaged inside. The likely "
            text += "cause is the camera's own link: check its cable, or lower its resolution or rate."
            findings.append(Finding(Level.WARN, text))
        if recent["failed"]:
            text = f"The method failed, so raw frames go out ({reasons['failed']}). Try another method."
            findings.append(Finding(Level.ERROR, text))
        if 0 < budget_ms < p95:
            text = f"Processing takes {p95:.1f} ms (p95), over the latency budget of {budget_ms:g} ms."
            findings.append(Finding(Level.WARN, text + " Use a faster method or smaller frames."))
        return values, findings

    def _new_interval(self) -> _Interval:
        return _Interval(time.monotonic(), dict(self._counts), [], [])


class Pulse:
    """Notices when something that used to happen has stopped, or never began."""

    def __init__(self) -> None:
        self.seen = False
        self._last = time.monotonic()
        self._gaps: deque[float] = deque(maxlen=5)

    def beat(self) -> None:
        now = time.monotonic()
        if self.seen:
            self._gaps.append(now - self._last)
        self.seen, self._last = True, now

    def within(self, seconds: float) -> bool:
        return self.seen and time.monotonic() - self._last < seconds

    @property
    def silence(self) -> float:
        """Seconds since the last beat if that is too long, or else 0."""
        quiet = time.monotonic() - self._last
        return quiet if quiet > max(SILENCE, 3 * statistics.median_low(self._gaps or [0])) else 0.0
