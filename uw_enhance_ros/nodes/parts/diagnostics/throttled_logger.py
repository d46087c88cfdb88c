"""Logs a fault once, and then how often it came back."""

import dataclasses
import re
import threading
import time
from collections.abc import Iterable
from typing import Any

from uw_enhance_ros.nodes.parts.diagnostics.health import Finding

INTERVAL = 60.0  # Seconds between two lines about one fault
_MOST_KINDS = 8  # Beyond these, faults share one count.
_PARTICULARS = re.compile(r"\d+|'[^']*'")


@dataclasses.dataclass
class _Fault:
    logged_at: float
    error: bool
    repeat: str = ""  # Its latest words, if it has come back since
    frames: int = 0


class Journal:
    """Safe to use from several threads."""

    def __init__(self, logger: Any) -> None:
        self._logger, self._lock = logger, threading.Lock()
        self._faults: dict[str, _Fault] = {}

    def note(self, text: str, frames: int = 0, *, error: bool = False) -> None:
        """`frames` is how many it befell, or 0 for a state. Texts that differ only in figures are one fault."""
        self.sum_up()
        kind = _PARTICULARS.sub("", text)
        with self._lock:
            kind = kind if kind in self._faults or len(self._faults) < _MOST_KINDS else ""
            if fault := self._faults.get(kind):
                fault.repeat, fault.frames = text, fault.frames + frames
            else:
                self._faults[kind] = _Fault(time.monotonic(), error)
                self._log(text, error=error)

    def note_all(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if finding.level:
                self.note(finding.text)

    def sum_up(self) -> None:
        """Log the counts that are due, and forget the faults that have ended."""
        with self._lock:
            now = time.monotonic()
            for kind, fault in list(self._faults.items()):
                if (seconds := now - fault.logged_at) < INTERVAL:
                    continue
                del self._faults[kind]
                if fault.repeat:
                    self._faults[kind] = _Fault(now, fault.error)
                    count = f"{fault.frames} more frames" if fault.frames else "Again"
                    self._log(f"{count} in the last {seconds:.0f} s: {fault.repeat}", error=fault.error)

    def _log(self, text: str, *, error: bool) -> None:
        if error:  # rclpy ties a severity to each line that logs.
            self._logger.error(text)
        else:
            self._logger.warning(text)
