"""Lets reading and enhancing run in a thread, a little ahead of writing."""

import contextlib
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

T = TypeVar("T")
_BATCH_BYTES, _BATCH_ITEMS, _BATCHES = 2 << 20, 1000, 2


@contextlib.contextmanager
def ahead(items: Generator[T, None, None], size: Callable[[T], int]) -> Iterator[Iterator[T]]:
    """The same items in the same order. An error in making them is raised where they are taken."""
    batches: queue.Queue[list[T] | BaseException | None] = queue.Queue(_BATCHES)
    stopped = threading.Event()

    def make() -> None:
        batch, held = [], 0
        try:
            with contextlib.closing(items):
                for item in items:
                    if stopped.is_set():
                        return
                    batch.append(item)
                    held += size(item)
                    if held >= _BATCH_BYTES or len(batch) >= _BATCH_ITEMS:
                        batches.put(batch)
                        batch, held = [], 0
            batches.put(batch)
            batches.put(None)
        except BaseException as error:
            batches.put(error)

    def take() -> Iterator[T]:
        while (batch := batches.get()) is not None:
            if isinstance(batch, BaseException):
                raise batch
            yield from batch

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        yield take()
    finally:
        stopped.set()
        while thread.is_alive():
            with contextlib.suppress(queue.Empty):
                batches.get(timeout=0.01)
