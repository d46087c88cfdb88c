"""Worker threads with bounded queues. They keep slow work out of the executor's callbacks."""

import functools
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Worker(Generic[T]):
    """A thread that calls `work` on each submitted item, in order. A full queue drops its oldest item.

    With the default `queue_depth` of 1, the thread always takes the newest item. An exception from `work` goes to
    `on_error`, and the thread carries on.
    """

    def __init__(
        self, name: str, work: Callable[[T], None], on_error: Callable[[Exception], None], queue_depth: int = 1
    ) -> None:
        self._condition = threading.Condition()
        self._queue: deque[T] = deque()
        self._queue_depth = queue_depth
        self._is_closed = False
        self._busy_since_s: float | None = None
        self._thread = threading.Thread(target=self._run, args=(work, on_error), name=name, daemon=True)
        self._thread.start()

    def submit(self, item: T, queue_depth: int | None = None) -> int:
        """Queue an item, and return how many older items were dropped. A `queue_depth` holds for this call only."""
        with self._condition:
            self._queue.append(item)
            dropped = max(0, len(self._queue) - (queue_depth or self._queue_depth))
            for _ in range(dropped):
                self._queue.popleft()
            self._condition.notify()
            return dropped

    @property
    def queue_length(self) -> int:
        return len(self._queue)

    @property
    def busy_s(self) -> float:
        """The seconds that the thread has spent on its current item, or 0 if it is idle."""
        since = self._busy_since_s
        return time.monotonic() - since if since else 0.0

    def close(self) -> int:
        """Wait for the current item, end the thread, and return how many queued items were dropped."""
        with self._condition:
            dropped = len(self._queue)
            self._queue.clear()
            self._is_closed = True
            self._condition.notify()
        self._thread.join()
        return dropped

    def _run(self, work: Callable[[T], None], on_error: Callable[[Exception], None]) -> None:
        while True:
            with self._condition:
                self._condition.wait_for(lambda: self._queue or self._is_closed)
                if self._is_closed:
                    return
                item = self._queue.popleft()
            self._busy_since_s = time.monotonic()
            try:
                work(item)
            except Exception as error:
                on_error(error)
            del item  # It may hold a frame, which must not stay in memory while the thread waits.
            self._busy_since_s = None


class WorkerGroup:
    """Starts a node's worker threads, and ends them together. `on_error` gets a worker's name and its exception."""

    def __init__(self, node_name: str, on_error: Callable[[str, Exception], None]) -> None:
        self._node_name = node_name
        self._on_error = on_error
        self._workers: list[Worker[Any]] = []

    def start(self, name: str, work: Callable[[T], None], queue_depth: int = 1) -> Worker[T]:
        worker = Worker(f"{self._node_name}:{name}", work, functools.partial(self._on_error, name), queue_depth)
        self._workers.append(worker)
        return worker

    def close(self) -> None:
        """End all threads, the most recently started first. New ones may be started afterwards."""
        while self._workers:
            self._workers.pop().close()
