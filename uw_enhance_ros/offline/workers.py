"""Runs the jobs of a batch in parallel, in processes on this machine or on a Dask cluster.

Both ways yield each job's outcome as soon as it has ended. Closing the generator stops the jobs that still run.
"""

import contextlib
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait

import cv2

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.media.errors import MediaError, describe_error
from uw_enhance_ros.offline.interrupts import install_signal_handlers
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.records import Outcome, run_or_skip

_PROGRESS_INTERVAL_S = 0.2


class _Worker:
    """A process that runs one job after another, since starting it takes longer than a photo does."""

    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # A forked child would inherit the locks of OpenCV's threads.
        # The pipe takes a job, and brings the fraction that is done, as a float now and then, and at last the Outcome.
        self.pipe, other_end = context.Pipe()
        self.process = context.Process(target=_worker_main, args=(threads, other_end))
        self.process.start()
        other_end.close()  # Now the pipe ends when the child does.

    def start(self, job: Job) -> None:
        self.job = job
        with contextlib.suppress(ConnectionError):  # `receive` reports that the process has ended.
            self.pipe.send(job)

    def receive(self) -> Outcome | float:
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            return Outcome.failed(self.job, f"Its process ended with code {self.process.exitcode}. Is memory short?")


def run_locally(
    jobs: Sequence[Job], max_processes: int, progress: Callable[[Job, float], None]
) -> Generator[Outcome, None, None]:
    """Runs the jobs in other processes, so that one that crashes takes no other with it.

    `progress` gets a job and the fraction of it that is done.
    """
    pending = deque(jobs)
    threads_per_job = max(1, cv2.getNumThreads() // min(max_processes, len(jobs)))
    busy: list[_Worker] = []
    try:
        while pending or busy:
            while pending and len(busy) < max_processes:
                busy.append(_Worker(threads_per_job))
                busy[-1].start(pending.popleft())
            ready_pipes = wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready_pipes]:
                report = worker.receive()
                if not isinstance(report, Outcome):
                    progress(worker.job, report)
                    continue
                if pending and worker.process.is_alive():
                    worker.start(pending.popleft())
                else:
                    worker.pipe.close()
                    worker.process.join()
                    busy.remove(worker)
                yield report
    finally:
        for worker in busy:
            worker.process.terminate()
        for worker in busy:
            worker.process.join()


def _worker_main(threads: int, pipe: Connection) -> None:
    install_signal_handlers()
    allocator.reuse_frames()
    cv2.setNumThreads(threads)
    next_report_time = 0.0

    def report_progress(done: int, expected: int) -> None:
        nonlocal next_report_time
        if expected and time.monotonic() > next_report_time:
            next_report_time = time.monotonic() + _PROGRESS_INTERVAL_S
            pipe.send(min(done / expected, 1.0))

    # The parent reports an interrupt. Otherwise it has no more jobs, or is gone.
    with contextlib.suppress(KeyboardInterrupt, ConnectionError, EOFError):
        while True:
            pipe.send(run_or_skip(pipe.recv(), report_progress))


def run_on_cluster(jobs: Sequence[Job], scheduler_address: str) -> Generator[Outcome, None, None]:
    """Submits the jobs to Dask. Its workers need this package, and must see inputs and output under the same paths."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise MediaError("--scheduler needs Dask. In the checkout, run: pip install '.[dask]'") from None
    try:
        client = Client(scheduler_address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MediaError(f"No Dask scheduler answers at {scheduler_address} ({error}). Check the address.") from None
    with client:
        futures = {client.submit(run_or_skip, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield Outcome.failed(futures[future], f"The cluster could not run it: {describe_error(error)}")
