"""The share of a camera's frames that never reach the node: as the middleware tells it, or else by the stamps."""

import itertools
from collections import deque
from typing import NamedTuple

_REPORTS, _LEAST_FRAMES = 5, 20  # The share is taken over so many reports, or for a slow camera so many frames.
_LEAST_LOST, _LEAST_SHARE = 3, 0.05
_LONGEST_GAP = 2.0  # Seconds. Beyond this the camera has paused.


class _Second(NamedTuple):
    stamps: list[float]
    lost: int = 0


class Losses:
    """`told` says whether the middleware reports lost messages. It turns true once one is reported."""

    def __init__(self, *, told: bool) -> None:
        self.told = told
        self._seconds: deque[_Second] = deque(maxlen=60)
        self._stamps: list[float] = []
        self._info_stamps: deque[float] = deque(maxlen=512)

    def image(self, stamp: float) -> None:
        self._stamps.append(stamp)

    def info(self, stamp: float) -> None:
        self._info_stamps.append(stamp)

    def forget(self) -> None:
        self._seconds.clear()
        self._stamps = []

    def share(self, lost: int) -> float:
        """Over the last few seconds; 0 where it is too little to be sure of. Call it once a second."""
        self.told |= bool(lost)
        self._seconds.append(_Second(self._stamps, lost))
        stamps: list[float] = []
        self._stamps, lost = [], 0
        for count, second in enumerate(reversed(self._seconds), 1):
            stamps, lost = second.stamps + stamps, lost + second.lost
            if count >= _REPORTS and len(stamps) + lost >= _LEAST_FRAMES:
                break
        lost = lost if self.told else self._guess(stamps)
        share = lost / max(lost + len(stamps), 1)
        return share if lost >= _LEAST_LOST and share >= _LEAST_SHARE else 0.0

    def _guess(self, stamps: list[float]) -> int:
        """Where infos are stamped as the images are, a frame that has no info either was never sent."""
        skipped, infos = _skipped(stamps), set(self._info_stamps)
        if not skipped or infos.isdisjoint(stamps):
            return skipped
        first, last = min(stamps), max(stamps)
        return min(skipped, sum(first < stamp < last for stamp in infos.difference(stamps)))


def _skipped(stamps: list[float]) -> int:
    """Frames in gaps that are whole multiples of the period. An uneven or a throttled camera shows none."""
    gaps = [gap for a, b in itertools.pairwise(stamps) if a and 0 < (gap := b - a) <= _LONGEST_GAP]
    if len(gaps) < 5:
        return 0
    least = sorted(gaps)[len(gaps) // 10]
    shortest = [gap for gap in gaps if gap < 1.5 * least]
    periods = [gap * len(shortest) / sum(shortest) for gap in gaps]
    whole = [round(p) for p in periods if p > 0.5 and abs(p - round(p)) < 0.2]
    # A throttle leaves frames out in a rhythm, and a transport at random.
    beats = [b - a for a, b in itertools.pairwise(at for at, multiple in enumerate(whole) if multiple > 1)]
    rhythmic = len(set(whole)) <= 2 and max(beats, default=0) - min(beats, default=0) <= 1
    return sum(whole) - len(whole) if len(whole) >= 0.9 * len(gaps) and not rhythmic else 0
