"""Runs the jobs of a batch in parallel, in processes on this machine or on a Dask cluster.

Both ways yield each job's outcome as soon as it has ended. Closing the generator stops the jobs that still run.
"""

import contextlib
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple

import cv2

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.media.errors import MediaError, describe_error
from uw_enhance_ros.offline.interrupts import install_signal_handlers
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.records import Outcome, run_or_skip

_PROGRESS_INTERVAL_S = 0.2


class _Worker(NamedTuple):
    job: Job
    process: BaseProcess
    pipe: Connection  # It brings the fraction that is done, as a float now and then, and at last the Outcome.


def run_locally(
    jobs: Sequence[Job], max_processes: int, progress: Callable[[Job, float], None]
) -> Generator[Outcome, None, None]:
    """Runs each job in a process of its own, so that one that crashes takes no other with it.

    `progress` gets a job and the fraction of it that is done.
    """
    pending = deque(jobs)
    threads_per_job = max(1, cv2.getNumThreads() // min(max_processes, len(jobs)))
    workers: list[_Worker] = []
    try:
        while pending or workers:
            while pending and len(workers) < max_processes:
                workers.append(_start_worker(pending.popleft(), threads_per_job))
            ready_pipes = wait([worker.pipe for worker in workers])
            for worker in [worker for worker in workers if worker.pipe in ready_pipes]:
                report = _receive(worker)
                if isinstance(report, Outcome):
                    worker.process.join()
                    workers.remove(worker)
                    yield report
                else:
                    progress(worker.job, report)
    finally:
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.process.join()


def _start_worker(job: Job, threads: int) -> _Worker:
    context = multiprocessing.get_context("spawn")  # A forked child would inherit the locks of OpenCV's threads.
    receiving_end, sending_end = context.Pipe(duplex=False)
    process = context.Process(target=_worker_main, args=(job, threads, sending_end))
    process.start()
    sending_end.close()  # Now the pipe ends when the child does.
    return _Worker(job, process, receiving_end)


def _receive(worker: _Worker) -> Outcome | float:
    try:
        return worker.pipe.recv()
    except EOFError:
        worker.process.join()
        return Outcome.failed(worker.job, f"Its process ended with code {worker.process.exitcode}. Is memory short?")


def _worker_main(job: Job, threads: int, pipe: Connection) -> None:
    install_signal_handlers()
    allocator.reuse_frames()
    cv2.setNumThreads(threads)
    next_report_time = 0.0

    def report_progress(done: int, expected: int) -> None:
        nonlocal next_report_time
        if expected and time.monotonic() > next_report_time:
            next_report_time = time.monotonic() + _PROGRESS_INTERVAL_S
            pipe.send(min(done / expected, 1.0))

    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):  # The parent reports an interrupt, or is gone.
        pipe.send(run_or_skip(job, report_progress))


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
