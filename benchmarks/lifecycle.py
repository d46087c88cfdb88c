"""Cycles `managed_node` with the real `ros2 lifecycle` command while a 720p camera runs, and looks for leaks.

It needs a sourced workspace in which the package is built.
"""

import argparse
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import psutil
from sensor_msgs.msg import Image

from helpers.documented import Column, TableSpec
from helpers.processes import private_memory_mb
from helpers.report import Report, Table
from helpers.ros_commands import use_fresh_domain
from support.bench import Bench, saying
from support.waiting import wait_for

STATE_AFTER = {
    "configure": "inactive",
    "activate": "active",
    "deactivate": "inactive",
    "cleanup": "unconfigured",
    "shutdown": "finalized",
}
CYCLE = ("configure", "activate", "deactivate", "cleanup")
WARM_UP_CYCLES = 5
MAX_GROWTH_MB = 5  # Of private memory after the warm-up. More counts as a leak.

LIFECYCLE_TABLE = TableSpec(
    None,
    ["Cycles", "Shutdown after"],
    [Column(title) for title in ("Threads", "Files", "Private MB", "Shared MB", "Frames published", "Unaccounted")],
)


class Resources(NamedTuple):
    threads: int
    files: int
    private_mb: float
    shared_mb: float  # DDS's segments, which have a fixed size and fill as frames pass

    @classmethod
    def of(cls, process: psutil.Process) -> "Resources":
        shared_mb = process.memory_info().shared / 1e6
        return cls(process.num_threads(), process.num_fds(), round(private_memory_mb(process), 1), round(shared_mb, 1))


def ros2(*words: str) -> str:
    """Returns the output of a ros2 command, or "" if it hangs.

    Fast DDS can drop the response to a client that it has only just discovered, and ros2 then waits for ever.
    """
    try:
        return subprocess.run(["ros2", *words], capture_output=True, text=True, timeout=20).stdout
    except subprocess.TimeoutExpired:
        print(f"No answer to: ros2 {' '.join(words)}", flush=True)
        return ""


def request_transition(transition: str) -> None:
    """Requests a transition. If no response comes and the state has not changed, it tries once more."""
    for _ in range(2):
        response = ros2("lifecycle", "set", "/enhance", transition)
        if response:
            break
        if ros2("lifecycle", "get", "/enhance").startswith(STATE_AFTER[transition]):
            return
    if "successful" not in response:
        raise SystemExit(f"{transition} failed: {response}")


def run_cycle(bench: Bench, arrivals: list[bool]) -> None:
    """Checks that frames flow once the node is active, and that it is unsubscribed in every other state."""
    for transition in CYCLE:
        request_transition(transition)
        arrivals.clear()
        if transition == "activate":
            wait_for(lambda: arrivals, "frames after activate")
        else:
            wait_for(lambda: not bench.node.count_subscribers("image"), f"no subscription after {transition}")


def check_launch(report: Report, table: Table, bench: Bench, cycles: int, last_transitions: tuple[str, ...]) -> None:
    """Launches the node, runs the cycles and then `last_transitions`, and shuts it down from the state reached."""
    launch = bench.command("ros2", "launch", "uw_enhance_ros", "auv.launch.py", "managed:=true", "image:=/image")
    try:
        bench.status(saying("unconfigured"))
        wait_for(lambda: "unconfigured" in ros2("lifecycle", "get", "/enhance"), "the daemon to find the node")
        (process,) = psutil.Process(launch.pid).children()
        arrivals: list[bool] = []
        consumer = bench.node.create_subscription(Image, "enhanced/image", lambda _: arrivals.append(True), 3, raw=True)
        resources = []
        for _ in range(cycles):
            run_cycle(bench, arrivals)
            resources.append(Resources.of(process))
        for transition in (*last_transitions, "shutdown"):
            request_transition(transition)
        status = bench.status(saying("finalized"))
        bench.node.destroy_subscription(consumer)
    finally:
        launch.send_signal(signal.SIGINT)
        for line in launch.communicate(timeout=30)[0].splitlines():
            if "[INFO]" not in line and "ctrl-c" not in line:
                print(line)

    before = resources[min(WARM_UP_CYCLES, cycles) - 1]
    after = resources[-1]
    unaccounted = int(status["frames_received"] - status["frames_published"] - status["frames_dropped"])
    changes = (f"{old} to {new}" for old, new in zip(before, after, strict=True))
    last_transition = (*CYCLE, *last_transitions)[-1]
    table.add_row(cycles, last_transition, *changes, int(status["frames_published"]), unaccounted)

    run = f"in the run that shuts down after {last_transition}"
    report.require((after.threads, after.files) == (before.threads, before.files), f"no thread or file leaks {run}")
    report.require(after.private_mb - before.private_mb < MAX_GROWTH_MB, f"under {MAX_GROWTH_MB} MB leak {run}")
    report.require(unaccounted == 0, f"every frame is accounted for {run}")
    report.require(launch.returncode == 0, f"the launch exits with 0 {run}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100)
    cycles = parser.parse_args().cycles
    # A shell starts a background job with SIGINT ignored. The launch would inherit that, and could not be stopped.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    report = Report("Lifecycle")
    table = report.table(LIFECYCLE_TABLE)
    with Bench(use_fresh_domain()) as bench:
        bench.remote_camera(1280, 720)
        try:
            check_launch(report, table, bench, WARM_UP_CYCLES + cycles, ("configure", "activate"))
            check_launch(report, table, bench, 1, ("configure",))
            check_launch(report, table, bench, 1, ())
        finally:
            ros2("daemon", "stop")  # This stops only the daemon of this run's domain.
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
