"""The time between frames: by their stamps, as far as those can be believed."""

import math
import statistics
from collections import deque
from typing import NamedTuple

USUAL_INTERVAL = 1 / 30  # Seconds between frames, until stamps tell better.
LEAST_STEP = 0.0005  # Seconds. No camera is faster.
LONGEST_BURST = 30  # Frames that were held up, and then stamped all at once
CALM_SECONDS, CALM_FRAMES = 5.0, 150  # Steps back count together, until either has passed without one.
DOUBTED, ADVISED = 2, 4  # So many, and stamps are not used; and it is surely no person seeking in a replay.
SHORTEST_LOOP = 4  # Frames


class _Turn(NamedTuple):
    """A step back."""

    frame: int
    peak: float
    landing: float


class Timing:
    """Looks at no clock, so a slow replay or simulation gives the same frames as the camera did."""

    def __init__(self) -> None:
        self.interval = USUAL_INTERVAL
        self._stamp: float | None = None
        self._steps: deque[float] = deque(maxlen=15)
        self._turn: _Turn | None = None
        self._since_turn = 0.0  # Seconds in believable steps
        self._calm = 0.0  # The same, with a second for each longer step
        self._frame = self._crawled = self._turns = 0

    @property
    def advice(self) -> str:
        """A sentence on stamps that are not believed, or nothing."""
        if self._turns >= ADVISED:
            fault = "leap back and forth"
        elif self._crawled > LONGEST_BURST:
            fault = "advance by only microseconds a frame"
        else:
            return ""
        return (
            f"The stamps {fault}, so frames are taken to come at {1 / self.interval:.0f} Hz. Consumers get those "
            "stamps too: make the driver stamp each frame with the time of its capture."
        )

    def elapsed(self, stamp: float | None, longest: float) -> float | None:
        """Seconds since the last frame, or None after a step back or a gap of more than `longest`.

        Missing, zero, repeated and doubted stamps keep the last pace.
        """
        if stamp is not None and (stamp == 0 or not math.isfinite(stamp)):
            stamp = None
        earlier, self._stamp, self._frame = self._stamp, stamp, self._frame + 1
        if stamp is None or earlier is None or stamp == earlier:
            self._crawled *= stamp is not None
            return self.interval
        step = round(stamp - earlier, 5)  # The last bits of a stamp depend on how it was made a float.
        if abs(step) < LEAST_STEP:
            self._crawled += 1
            return self.interval
        self._crawled = 0
        self._calm += min(max(step, 0.0), 1.0)
        if self._turn and (self._calm > CALM_SECONDS or self._frame - self._turn.frame > CALM_FRAMES):
            self._turn, self._turns = None, 0
        if step < 0:
            self._step_back(_Turn(self._frame, earlier, stamp))
        if self._turns >= DOUBTED:
            self._since_turn += step * (0 < step <= longest)
            return self.interval
        if not 0 < step <= longest:
            return None
        self.interval, self._since_turn = step, self._since_turn + step
        self._steps.append(step)
        return step

    def _step_back(self, turn: _Turn) -> None:
        last, self._turn = self._turn, turn
        slack, self._since_turn, self._calm = self._since_turn / 2, 0.0, 0.0
        if last is None:
            self._turns = 1
            return
        # A bag that loops turns at the same stamps each time.
        moved = max(abs(turn.peak - last.peak), abs(turn.landing - last.landing))
        if moved > slack or turn.frame - last.frame < SHORTEST_LOOP:
            self._turns = min(self._turns + 1, 2 * ADVISED)
            self.interval = statistics.median(self._steps) if len(self._steps) > 7 else USUAL_INTERVAL
        else:  # Jitter can look like that once.
            self._turns = max(1, self._turns - 1)
