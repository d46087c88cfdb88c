"""Pairs the messages of two streams by their stamps, such as the left and right frames of a stereo camera."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class StampSynchronizer(Generic[T]):
    """Like message_filters' ApproximateTimeSynchronizer for two topics, but it also counts what it drops.

    Up to `queue_depth` items of each stream wait for a partner. Once a pair is found, all older items are dropped.
    """

    def __init__(self, queue_depth: int) -> None:
        self._queue_depth = queue_depth
        self._queues: tuple[deque[tuple[int, T]], ...] = deque(), deque()  # (stamp in nanoseconds, item)

    def add(self, stream: int, stamp_ns: int, item: T, tolerance_ns: int = 0) -> tuple[tuple[T, T] | None, int]:
        """Add an item to stream 0 or 1.

        Returns the pair that it completes, in the order of the streams, or None; and the number of items dropped.
        """
        own_queue, other_queue = self._queues[stream], self._queues[1 - stream]
        offsets_ns = [abs(queued_ns - stamp_ns) for queued_ns, _ in other_queue]
        if not offsets_ns or min(offsets_ns) > tolerance_ns:
            own_queue.append((stamp_ns, item))
            if len(own_queue) <= self._queue_depth:
                return None, 0
            own_queue.popleft()
            return None, 1

        # Among equal stamps, take the newest. Otherwise two cameras that send no stamps could stay a frame apart.
        partner_index = min(reversed(range(len(offsets_ns))), key=offsets_ns.__getitem__)
        dropped = len(own_queue) + partner_index
        own_queue.clear()
        for _ in range(partner_index):
            other_queue.popleft()
        _, partner = other_queue.popleft()
        return ((item, partner) if stream == 0 else (partner, item)), dropped
