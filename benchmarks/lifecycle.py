"""Drives managed_node with the real `ros2 lifecycle`, under load. Needs a sourced workspace. Ends with 1 on a leak."""

import argparse
import signal
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import psutil
from sensor_msgs.msg import Image

from helpers.common import columns, heading, row
from helpers.peers import isolate
from support.bench import Bench, saying
from support.waiting import wait_for

STATES = {"configure": "inactive", "activate": "active", "deactivate": "inactive", "cleanup": "unconfigured"}
CYCLE = tuple(STATES)
WARM_UP, MOST_GROWTH = 5, 5  # Cycles, MB


def ros2(*words: str) -> str:
    """Fast DDS can drop the answer to a client that it has only just met, and ros2 then waits for ever."""
    try:
        return subprocess.run(["ros2", *words], capture_output=True, text=True, timeout=20).stdout
    except subprocess.TimeoutExpired:
        print(f"No answer to: ros2 {' '.join(words)}", flush=True)
        return ""


def change(step: str) -> None:
    for _ in range(2):
        if answer := ros2("lifecycle", "set", "/enhance", step):
            break
        if ros2("lifecycle", "get", "/enhance").startswith(STATES.get(step, "finalized")):
            return
    if "successful" not in answer:
        raise SystemExit(f"{step} failed: {answer}")


def drive(bench: Bench, cycles: int, ending: tuple[str, ...]) -> bool:
    launch = bench.command("ros2", "launch", "uw_enhance_ros", "auv.launch.py", "managed:=true", "image:=/image")
    try:
        bench.status(saying("unconfigured"))
        wait_for(lambda: "unconfigured" in ros2("lifecycle", "get", "/enhance"), "the daemon to find the node")
        (process,), frames, held = psutil.Process(launch.pid).children(), [], []
        consumer = bench.node.create_subscription(Image, "enhanced/image", lambda _: frames.append(1), 3, raw=True)
        for _ in range(cycles):
            for step in CYCLE:
                change(step)
                frames.clear()
                wait_for(lambda s=step: frames if s == "activate" else not bench.node.count_subscribers("image"), step)
            memory = process.memory_info()  # What is shared is DDS's fixed segments, which fill as frames pass.
            sizes = (round(size / 1e6, 1) for size in (memory.rss - memory.shared, memory.shared))
            held.append((process.num_threads(), process.num_fds(), *sizes))
        for step in (*ending, "shutdown"):
            change(step)
        last = bench.status(saying("finalized"))
        bench.node.destroy_subscription(consumer)
    finally:
        launch.send_signal(signal.SIGINT)
        log = launch.communicate(timeout=30)[0].splitlines()
        print(*(f"{line}\n" for line in log if "[INFO]" not in line and "ctrl-c" not in line), sep="", end="")
    before, after = held[min(WARM_UP, cycles) - 1], held[-1]
    unaccounted = last["frames_received"] - last["frames_published"] - last["frames_dropped"]
    spans = (f"{a} to {b}" for a, b in zip(before, after, strict=True))
    row(cycles, ending[-1] if ending else "cleanup", *spans, int(last["frames_published"]), int(unaccounted))
    return before[:2] == after[:2] and after[2] - before[2] < MOST_GROWTH and not unaccounted and not launch.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100)
    cycles = parser.parse_args().cycles
    heading("Lifecycle")
    columns(
        "Cycles", "Shutdown after", "Threads", "Files", "Private MB", "Shared MB", "Frames published", "Unaccounted"
    )
    with Bench(isolate()) as bench:
        bench.remote_camera(1280, 720)
        try:
            runs = [(WARM_UP + cycles, CYCLE[:2]), (1, CYCLE[:1]), (1, ())]
            return int(not all([drive(bench, count, ending) for count, ending in runs]))  # noqa: C419
        finally:
            ros2("daemon", "stop")  # That of this run's domain


if __name__ == "__main__":
    sys.exit(main())
