"""Camera process to node process to consumer process at 30 Hz, against bare relays in the same run."""

import argparse
import time
from typing import NamedTuple

import numpy as np
import psutil
import rclpy
from sensor_msgs.msg import Image

from helpers.common import columns, heading, row
from helpers.peers import RATE, isolate, node_command, peer_command, running
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages import wire
from uw_enhance_ros.methods import names

WARM_UP, SECONDS = 1, 5


class Run(NamedTuple):
    latencies: list[float]
    cpu: float
    resident: float
    ready: float


def measure(label: str, size: str, command: list[str]) -> Run:
    node = rclpy.create_node("consumer")
    arrivals: dict[int, float] = {}

    def on_image(serialized: bytes) -> None:
        header = wire.read(serialized, compressed=False).header
        arrivals[int(header.frame_id)] = 1000 * (time.time() - header.seconds)

    def spin_until(done, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.05)

    with running(peer_command("camera", size, SECONDS + 60)):
        spin_until(lambda: node.count_publishers("/image"), 30)
        node.create_subscription(Image, "enhanced/image", on_image, 3, raw=True)
        started = time.monotonic()
        with running(command) as middle:
            spin_until(lambda: arrivals, 30)
            if not arrivals:
                raise SystemExit(f"No frame came through {label}.")
            ready = time.monotonic() - started
            first = min(arrivals) + WARM_UP * RATE
            wanted = range(first, first + SECONDS * RATE)
            spin_until(lambda: max(arrivals) >= first, 30)
            process = psutil.Process(middle.pid)
            process.cpu_percent()
            spin_until(lambda: max(arrivals) >= wanted[-1], 2 * SECONDS)
            cpu, resident = process.cpu_percent(), process.memory_info().rss / 1e6
    spin_until(lambda: not node.count_publishers("/image") and not node.count_publishers("/enhanced/image"), 30)
    node.destroy_node()
    return Run([arrivals[number] for number in wanted if number in arrivals], cpu, resident, ready)


def report(label: str, size: str, runs: list[Run]) -> None:
    latencies, cpu, resident, ready = zip(*runs, strict=True)
    latencies = np.concatenate(latencies)
    times = (f"{value:.1f}" for value in np.percentile(latencies, [50, 95]))
    delivered = len(latencies) / (len(runs) * SECONDS * RATE)
    row(label, size, f"{delivered:.1%}", *times, f"{np.mean(cpu):.1f}%", f"{max(resident):.0f}", f"{max(ready):.1f}")


CASES = [
    ("bare relay", "1080p", peer_command("relay", "objects")),
    ("bare relay, serialized", "1080p", peer_command("relay", "serialized")),
    ("enabled:=false", "1080p", node_command("enhance_node", enabled=False)),
    (names.DEFAULT, "1080p", node_command("enhance_node")),
    (f"{names.DEFAULT}, no metrics", "1080p", node_command("enhance_node", metrics_rate=0)),
    *((m, "720p", node_command(f"{m}_node")) for m in names.WITH_NODE if m != names.DEFAULT),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="beginnings of the rows to measure")
    parser.add_argument("--rounds", type=int, default=2, help="of 150 frames each")
    arguments = parser.parse_args()
    only = tuple(arguments.only) or ""
    allocator.reuse_frames()
    isolate()
    rclpy.init(args=[])
    heading("Live")
    columns("In the middle", "Size", "Delivered", "Median, ms", "p95, ms", "CPU", "Resident, MB", "First frame, s")
    cases = [case for case in CASES if case[0].startswith(only)]
    rounds = [[measure(*case) for case in cases] for _ in range(arguments.rounds)]  # In turns, for fairness.
    for (label, size, _), runs in zip(cases, zip(*rounds, strict=True), strict=True):
        report(label, size, runs)
