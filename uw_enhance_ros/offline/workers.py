"""Runs jobs side by side: in processes on this machine, or on a Dask cluster."""

import contextlib
import multiprocessing
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

import cv2

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.media.errors import MediaError, sentence
from uw_enhance_ros.offline.job import INTERRUPTED, Job
from uw_enhance_ros.offline.records import Outcome, attempt, failure

_REPORT_INTERVAL = 0.2  # Seconds


def interrupt_once() -> None:
    """SIGTERM and a closed terminal act as Ctrl-C does, and no second signal disturbs the cleaning up."""
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) != signal.SIG_IGN]

    def interrupt(_number: int, _frame: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)  # With SIG_IGN, Python complains of one that is pending.
        INTERRUPTED.set()
        raise KeyboardInterrupt

    def unraisable(report: Any) -> None:
        """An interrupt that lands in a finaliser is swallowed. The job sees INTERRUPTED all the same."""
        if report.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(report)

    sys.unraisablehook = unraisable
    for number in numbers:
        signal.signal(number, interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)  # An installed script starts with them held back.


def on_this_machine(
    jobs: Sequence[Job], at_once: int, progress: Callable[[Job, float], None]
) -> Generator[Outcome, None, None]:
    """A process for each job, so that one that crashes takes no other with it. `progress` gets the share done."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    threads = max(1, cv2.getNumThreads() // min(at_once, len(jobs)))
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                ours, theirs = context.Pipe(duplex=False)
                job = waiting.popleft()
                process = context.Process(target=_work, args=(job, threads, theirs))
                process.start()
                running[ours] = job, process
                theirs.close()
            ready = wait(list(running))
            for pipe in [pipe for pipe in running if pipe in ready]:
                job, process = running[pipe]
                outcome = None
                with contextlib.suppress(EOFError):
                    outcome = pipe.recv()
                if isinstance(outcome, float):
                    progress(job, outcome)
                    continue
                process.join()
                del running[pipe]
                yield outcome or failure(job, f"Its process ended with code {process.exitcode}. Is memory short?")
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join()


def _work(job: Job, threads: int, pipe: Connection) -> None:
    interrupt_once()
    allocator.reuse_frames()
    cv2.setNumThreads(threads)
    due = 0.0

    def report(done: int, expected: int) -> None:
        nonlocal due
        if expected and time.monotonic() > due:
            due = time.monotonic() + _REPORT_INTERVAL
            pipe.send(min(done / expected, 1.0))

    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        pipe.send(attempt(job, report))


def on_cluster(jobs: Sequence[Job], address: str) -> Generator[Outcome, None, None]:
    """The workers need this package, and must see the inputs and the output under the same paths."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise MediaError("--scheduler needs Dask. In the checkout, run: pip install '.[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MediaError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        futures = {client.submit(attempt, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield failure(futures[future], f"The cluster could not run it: {sentence(error)}")
