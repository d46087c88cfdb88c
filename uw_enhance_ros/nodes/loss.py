"""Infers from stamps and camera_info that frames are lost before they reach the node."""

from collections import deque

_REPORTS = 5
_LEAST_LOST, _LEAST_SHARE = 3, 0.05
_LONGEST_GAP = 2.0  # Seconds. Beyond this the camera has paused.


class LossDetector:
    def __init__(self) -> None:
        self._stamp = 0.0
        self._gaps: deque[list[float]] = deque([[]], maxlen=_REPORTS)
        self._images: deque[int] = deque([0], maxlen=_REPORTS)
        self._infos: deque[set[float]] = deque([set()], maxlen=_REPORTS)
        self._image_stamps: deque[float] = deque(maxlen=64)
        self._info_stamps: deque[float] = deque(maxlen=512)

    def image(self, stamp: float) -> None:
        if self._stamp and 0 < stamp - self._stamp <= _LONGEST_GAP:
            self._gaps[-1].append(stamp - self._stamp)
        self._stamp = stamp
        self._images[-1] += 1
        self._image_stamps.append(stamp)

    def info(self, stamp: float) -> None:
        self._infos[-1].add(stamp)
        self._info_stamps.append(stamp)

    def share_lost(self) -> float:
        """Over the last few seconds; 0 where it is too little to be sure of. Call it once a second."""
        images = sum(self._images)
        lost = max(self._by_stamps(), self._by_infos() - images)
        self._gaps.append([])
        self._images.append(0)
        self._infos.append(set())
        share = lost / max(lost + images, 1)
        return share if lost >= _LEAST_LOST and share >= _LEAST_SHARE else 0.0

    def _by_infos(self) -> int:
        """An info counts for an image only if the camera stamps them alike, or no image has come."""
        paired = not self._image_stamps or not set(self._image_stamps).isdisjoint(self._info_stamps)
        return len(set().union(*self._infos)) if paired else 0

    def _by_stamps(self) -> int:
        """Gaps that are whole multiples of the frame period. An uneven camera shows nothing."""
        gaps = sorted(gap for interval in self._gaps for gap in interval)
        if len(gaps) < 5:
            return 0
        shortest = [gap for gap in gaps if gap < 1.5 * gaps[len(gaps) // 10]]
        periods = [gap * len(shortest) / sum(shortest) for gap in gaps]
        whole = [round(p) for p in periods if p > 0.5 and abs(p - round(p)) < 0.2]
        return sum(whole) - len(whole) if len(whole) >= 0.9 * len(gaps) else 0
