"""Pairs two streams by stamp."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class Pairer(Generic[T]):
    """Each side waits for its partner for up to `depth` frames. All that is passed over is dropped."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._waiting: tuple[deque[tuple[int, T]], ...] = deque(), deque()

    def add(self, side: int, stamp: int, item: T, tolerance: int = 0) -> tuple[tuple[T, T] | None, int]:
        """The pair that `item` completes, if any, and how many items were dropped. Times are in ns."""
        own, other = self._waiting[side], self._waiting[1 - side]
        # Of equal stamps take the newest: then cameras that send none cannot stay a frame apart.
        gap, index = min(((abs(s - stamp), -i) for i, (s, _) in enumerate(other)), default=(tolerance + 1, 0))
        if gap > tolerance:
            own.append((stamp, item))
            if len(own) <= self._depth:
                return None, 0
            own.popleft()
            return None, 1

        dropped = len(own) - index
        own.clear()
        *_, (_, partner) = (other.popleft() for _ in range(1 - index))
        return ((partner, item) if side else (item, partner)), dropped
