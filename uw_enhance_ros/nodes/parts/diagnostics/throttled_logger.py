"""Logs each fault once, and after that only a periodic count of its repeats."""

import dataclasses
import re
import threading
import time
from collections.abc import Iterable
from typing import Any

from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level

THROTTLE_INTERVAL_S = 60.0  # The least time between two log lines about the same fault
_MAX_FAULTS = 8  # Any further kinds of fault are throttled together, as one.
_VARIABLE_TEXT = re.compile(r"\d+|'[^']*'")  # Messages that differ only in numbers and quoted names are one fault.


@dataclasses.dataclass
class _Fault:
    logged_at_s: float
    is_error: bool
    latest_repeat: str = ""  # The fault's latest message, if it has recurred since it was logged
    repeated_frames: int = 0


class ThrottledLogger:
    """Wraps an rclpy logger. Several threads may use it at once.

    rclpy's own throttling works per line of code and drops the repeats. This one works per kind of message, and
    counts them.
    """

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._lock = threading.Lock()
        self._faults: dict[str, _Fault] = {}

    def log(self, text: str, frames: int = 0, *, error: bool = False) -> None:
        """Log a warning or an error. `frames` is the number of frames affected, or 0 for a lasting condition."""
        self.flush()
        key = _VARIABLE_TEXT.sub("", text)
        with self._lock:
            if key not in self._faults and len(self._faults) >= _MAX_FAULTS:
                key = ""
            if fault := self._faults.get(key):
                fault.latest_repeat = text
                fault.repeated_frames += frames
            else:
                self._faults[key] = _Fault(time.monotonic(), error)
                self._write(text, error=error)

    def log_findings(self, findings: Iterable[Finding]) -> None:
        """Log those of a status's findings that are faults."""
        for finding in findings:
            if finding.level != Level.OK:
                self.log(finding.text)

    def flush(self) -> None:
        """Log the counts whose interval has passed, and forget the faults that did not recur in it."""
        with self._lock:
            now = time.monotonic()
            for key, fault in list(self._faults.items()):
                elapsed_s = now - fault.logged_at_s
                if elapsed_s < THROTTLE_INTERVAL_S:
                    continue
                del self._faults[key]
                if fault.latest_repeat:
                    self._faults[key] = _Fault(now, fault.is_error)
                    count = f"{fault.repeated_frames} more frames" if fault.repeated_frames else "Again"
                    self._write(f"{count} in the last {elapsed_s:.0f} s: {fault.latest_repeat}", error=fault.is_error)

    def _write(self, text: str, *, error: bool) -> None:
        # rclpy raises if one line of code logs with two severities, so each severity has its own line.
        if error:
            self._logger.error(text)
        else:
            self._logger.warning(text)
