"""A thread that works on the newest item, or on the newest few in their order."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Worker(Generic[T]):
    def __init__(
        self, name: str, work: Callable[[T], None], on_error: Callable[[Exception], None], depth: int = 1
    ) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[T] = deque()
        self._depth, self._closed = depth, False
        self._busy_since: float | None = None
        self._thread = threading.Thread(target=self._run, args=(work, on_error), name=name, daemon=True)
        self._thread.start()

    def offer(self, item: T, depth: int = 0) -> int:
        """Hand over an item. Returns how many it displaced of those that wait. A `depth` holds for this call."""
        with self._changed:
            self._waiting.append(item)
            displaced = max(0, len(self._waiting) - (depth or self._depth))
            for _ in range(displaced):
                self._waiting.popleft()
            self._changed.notify()
            return displaced

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def busy_for(self) -> float:
        """Seconds that it has spent on the item in hand."""
        since = self._busy_since
        return time.monotonic() - since if since else 0.0

    def close(self) -> int:
        """Finish the item in hand, and end the thread. Returns how many were still waiting."""
        with self._changed:
            left, self._closed = len(self._waiting), True
            self._waiting.clear()
            self._changed.notify()
        self._thread.join()
        return left

    def _run(self, work: Callable[[T], None], on_error: Callable[[Exception], None]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                taken = [self._waiting.popleft()]  # Not kept once it is done
            self._busy_since = time.monotonic()
            try:
                work(taken.pop())
            except Exception as error:
                on_error(error)
            self._busy_since = None
