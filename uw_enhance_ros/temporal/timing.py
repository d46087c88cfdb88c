"""Derives the time between frames from their timestamps, for the smoothing filters, and copes with faulty timestamps.

No clock is read, so a slow replay or simulation gives the same output as the live camera did. Where timestamps are
missing or cannot be trusted, the last good frame interval is used in their place.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

DEFAULT_INTERVAL = 1 / 30  # Seconds between frames, until timestamps say otherwise.
MIN_INTERVAL = 0.0005  # Seconds. No camera is faster, so a smaller step is not a frame interval.
MAX_BURST_FRAMES = 30  # So many such steps in a row may be frames that were held up and then stamped together.
INTERVAL_DECIMALS = 5  # Intervals are rounded, because a timestamp's last bits depend on how it became a float.
INTERVAL_HISTORY = 15  # The median of this many good intervals replaces timestamps that are not trusted,
MIN_INTERVAL_HISTORY = 8  # if at least this many have been seen.

# Backward jumps are counted until either of these has passed without one.
JUMP_MEMORY_SECONDS = 5.0
JUMP_MEMORY_FRAMES = 150
MAX_COUNTED_STEP = 1.0  # Seconds. A forward jump adds no more than this to the time since the last backward one.
JUMPS_TO_DISTRUST = 2  # From this count on, the timestamps are not used.
JUMPS_TO_WARN = 4  # From this count on, it is surely not a person who seeks in a replay.
MAX_JUMP_COUNT = 2 * JUMPS_TO_WARN
MIN_LOOP_FRAMES = 4  # Jumps that repeat sooner are not a bag that loops.


class _BackwardJump(NamedTuple):
    frame_number: int
    from_stamp: float
    to_stamp: float


class FrameTimer:
    """Follows the timestamps of one sequence. `interval` is the current estimate of the frame interval, in seconds."""

    def __init__(self) -> None:
        self.interval = DEFAULT_INTERVAL
        self._previous_stamp: float | None = None
        self._frame_number = 0
        self._good_intervals: deque[float] = deque(maxlen=INTERVAL_HISTORY)
        self._tiny_steps = 0  # Consecutive steps below MIN_INTERVAL.
        self._last_jump: _BackwardJump | None = None
        self._jump_count = 0
        self._played_seconds = 0.0  # The sum of the plausible steps since the last backward jump.
        self._seconds_since_jump = 0.0  # The sum of all forward steps since then, each up to MAX_COUNTED_STEP.

    @property
    def warning(self) -> str:
        """A message for the user while the timestamps are clearly faulty, and otherwise an empty string."""
        if self._jump_count >= JUMPS_TO_WARN:
            fault = "leap back and forth"
        elif self._tiny_steps > MAX_BURST_FRAMES:
            fault = "advance by only microseconds a frame"
        else:
            return ""
        return (
            f"The stamps {fault}, so frames are taken to come at {1 / self.interval:.0f} Hz. Consumers get those "
            "stamps too: make the driver stamp each frame with the time of its capture."
        )

    def elapsed(self, stamp: float | None, max_gap: float) -> float | None:
        """Take the next frame's timestamp, and return the seconds since the previous frame.

        The result is None at a discontinuity: a single backward jump, or a gap of more than `max_gap` seconds. It is
        `interval` for a timestamp that is missing, zero, repeated or not trusted.
        """
        if stamp is not None and (stamp == 0 or not math.isfinite(stamp)):
            stamp = None
        previous = self._previous_stamp
        self._previous_stamp = stamp
        self._frame_number += 1
        if stamp is None:
            self._tiny_steps = 0
            return self.interval
        if previous is None or stamp == previous:
            return self.interval
        step = round(stamp - previous, INTERVAL_DECIMALS)
        if abs(step) < MIN_INTERVAL:
            self._tiny_steps += 1
            return self.interval
        self._tiny_steps = 0

        self._expire_jumps(step)
        if step < 0:
            self._count_jump(_BackwardJump(self._frame_number, previous, stamp))
        is_plausible = 0 < step <= max_gap
        if is_plausible:
            self._played_seconds += step
        if self._jump_count >= JUMPS_TO_DISTRUST:
            return self.interval
        if not is_plausible:
            return None
        self.interval = step
        self._good_intervals.append(step)
        return step

    def _expire_jumps(self, step: float) -> None:
        self._seconds_since_jump += min(max(step, 0.0), MAX_COUNTED_STEP)
        if self._last_jump is None:
            return
        frames_since_jump = self._frame_number - self._last_jump.frame_number
        if self._seconds_since_jump > JUMP_MEMORY_SECONDS or frames_since_jump > JUMP_MEMORY_FRAMES:
            self._last_jump = None
            self._jump_count = 0

    def _count_jump(self, jump: _BackwardJump) -> None:
        """Count a backward jump against the timestamps, unless it repeats the last one, as a looping bag does."""
        last = self._last_jump
        tolerance = self._played_seconds / 2  # Frames may be lost at either end of a loop.
        self._last_jump = jump
        self._played_seconds = 0.0
        self._seconds_since_jump = 0.0
        if last is None:
            self._jump_count = 1
            return
        mismatch = max(abs(jump.from_stamp - last.from_stamp), abs(jump.to_stamp - last.to_stamp))
        if mismatch <= tolerance and jump.frame_number - last.frame_number >= MIN_LOOP_FRAMES:
            # Jitter can look like a loop once, so the count goes down by only one.
            self._jump_count = max(1, self._jump_count - 1)
            return
        self._jump_count = min(self._jump_count + 1, MAX_JUMP_COUNT)
        has_history = len(self._good_intervals) >= MIN_INTERVAL_HISTORY
        self.interval = statistics.median(self._good_intervals) if has_history else DEFAULT_INTERVAL
