"""Measures latency, CPU and memory of a node between a camera process and a consumer, at 30 Hz over DDS.

Two bare relays, which republish the images unchanged, show what the transport alone costs.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import psutil
import rclpy
from sensor_msgs.msg import Image

from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.processes import private_memory_mb, running
from helpers.report import Report, Table
from helpers.ros_commands import node_command, peer_command, use_fresh_domain
from helpers.ros_peers import FRAME_RATE
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.methods import names

WARM_UP_FRAMES = FRAME_RATE
MEASURED_S = 5
MEASURED_FRAMES = MEASURED_S * FRAME_RATE
TIMEOUT_S = 30  # For a process to start or to end

LIVE_TABLE = TableSpec(
    "speed.md",
    ["In the middle", "Size"],
    [
        Column("Delivered", may_fall(absolute=3)),
        Column("Median, ms", may_rise(relative=0.5)),  # Times vary by a third from run to run.
        Column("p95, ms", may_rise(relative=1.0)),
        Column("CPU", may_rise(relative=0.5)),
        Column("Private, MB", may_rise(relative=0.25)),
        Column("First frame, s", may_rise(absolute=2)),  # DDS discovery alone varies by a second.
    ],
    baselines=["bare relay", "bare relay, serialized"],
)


class Case(NamedTuple):
    label: str
    size: str
    command: list[str]  # Starts the process between the camera and the consumer


class Measurement(NamedTuple):
    latencies_ms: list[float]  # Of the frames that arrived
    cpu_percent: float  # Of one core
    private_mb: float
    first_frame_s: float  # From the start of the process


CASES = [
    Case("bare relay", "1080p", peer_command("relay", "objects")),
    Case("bare relay, serialized", "1080p", peer_command("relay", "serialized")),
    Case("enabled:=false", "1080p", node_command("enhance_node", enabled=False)),
    Case(names.DEFAULT, "1080p", node_command("enhance_node")),
    Case(f"{names.DEFAULT}, no metrics", "1080p", node_command("enhance_node", metrics_rate=0)),
    *(Case(name, "720p", node_command(f"{name}_node")) for name in names.MAIN if name != names.DEFAULT),
]


def measure(case: Case) -> Measurement:
    node = rclpy.create_node("consumer")
    latencies_ms: dict[int, float] = {}  # By the frame's number

    def on_image(serialized: bytes) -> None:
        header = serialization.deserialize_header(serialized)
        latencies_ms[int(header.frame_id)] = 1000 * (time.time() - header.seconds)

    def spin_until(condition: Callable[[], object], timeout_s: float = TIMEOUT_S) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition() and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.05)

    with running(peer_command("camera", case.size, MEASURED_S + 2 * TIMEOUT_S)):
        spin_until(lambda: node.count_publishers("/image"))
        node.create_subscription(Image, "enhanced/image", on_image, 3, raw=True)
        start = time.monotonic()
        with running(case.command) as child:
            spin_until(lambda: latencies_ms)
            if not latencies_ms:
                raise SystemExit(f"No frame came through {case.label}.")
            first_frame_s = time.monotonic() - start
            first_number = min(latencies_ms) + WARM_UP_FRAMES
            numbers = range(first_number, first_number + MEASURED_FRAMES)
            spin_until(lambda: max(latencies_ms) >= numbers[0])
            process = psutil.Process(child.pid)
            process.cpu_percent()  # The next call measures from this one.
            spin_until(lambda: max(latencies_ms) >= numbers[-1], 2 * MEASURED_S)
            cpu_percent = process.cpu_percent()
            private_mb = private_memory_mb(process)
    spin_until(lambda: not node.count_publishers("/image") and not node.count_publishers("/enhanced/image"))
    node.destroy_node()
    measured_ms = [latencies_ms[number] for number in numbers if number in latencies_ms]
    return Measurement(measured_ms, cpu_percent, private_mb, first_frame_s)


def add_row(table: Table, case: Case, runs: list[Measurement]) -> None:
    latencies_ms = np.concatenate([run.latencies_ms for run in runs])
    table.add_row(
        case.label,
        case.size,
        f"{len(latencies_ms) / (len(runs) * MEASURED_FRAMES):.1%}",
        f"{np.median(latencies_ms):.1f}",
        f"{np.percentile(latencies_ms, 95):.1f}",
        f"{np.median([run.cpu_percent for run in runs]):.1f}%",
        f"{max(run.private_mb for run in runs):.0f}",
        f"{max(run.first_frame_s for run in runs):.1f}",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="measure only the rows whose names begin like this")
    parser.add_argument("--rounds", type=int, default=2, help=f"runs of each row, of {MEASURED_FRAMES} frames each")
    arguments = parser.parse_args()
    cases = [case for case in CASES if case.label.startswith(tuple(arguments.only))]
    allocator.reuse_frames()
    use_fresh_domain()
    rclpy.init(args=[])
    report = Report("Live")
    table = report.table(LIVE_TABLE)
    runs: dict[str, list[Measurement]] = {case.label: [] for case in cases}
    for _ in range(arguments.rounds):  # The cases take turns, so that a busy spell affects all of them alike.
        for case in cases:
            runs[case.label].append(measure(case))
    for case in cases:
        add_row(table, case, runs[case.label])
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
