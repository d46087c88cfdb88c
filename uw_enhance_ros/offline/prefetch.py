"""Runs a generator in a background thread, so that decoding, enhancing and writing overlap."""

import contextlib
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

T = TypeVar("T")

# Items cross between the threads in batches, because a hand-over costs more than a small message does.
_MAX_BATCH_BYTES = 2 << 20
_MAX_BATCH_ITEMS = 1000
_MAX_QUEUED_BATCHES = 2


@contextlib.contextmanager
def prefetched(items: Generator[T, None, None], size_of: Callable[[T], int]) -> Iterator[Iterator[T]]:
    """Gives an iterator over the same items in the same order, which a thread produces a little in advance.

    `size_of` returns an item's size in bytes, and so bounds the memory that is held. An exception in the generator is
    raised by the iterator. When the block ends, the generator is closed and the thread has finished.
    """
    batches: queue.Queue[list[T] | BaseException | None] = queue.Queue(_MAX_QUEUED_BATCHES)  # None marks the end.
    stopping = threading.Event()

    def produce() -> None:
        batch: list[T] = []
        batch_bytes = 0
        try:
            with contextlib.closing(items):
                for item in items:
                    if stopping.is_set():
                        return
                    batch.append(item)
                    batch_bytes += size_of(item)
                    if batch_bytes >= _MAX_BATCH_BYTES or len(batch) >= _MAX_BATCH_ITEMS:
                        batches.put(batch)
                        batch = []
                        batch_bytes = 0
            batches.put(batch)
            batches.put(None)
        except BaseException as error:
            batches.put(error)

    def consume() -> Iterator[T]:
        while (batch := batches.get()) is not None:
            if isinstance(batch, BaseException):
                raise batch
            yield from batch

    producer = threading.Thread(target=produce, daemon=True)
    producer.start()
    try:
        yield consume()
    finally:
        stopping.set()
        while producer.is_alive():  # It may be blocked on a full queue, so the queue is drained until it ends.
            with contextlib.suppress(queue.Empty):
                batches.get(timeout=0.01)
