"""Runs a node at 720p and 30 Hz through changes, broken messages and restarts. Ends with 1 if it does not hold."""

import argparse
import contextlib
import itertools
import random
import statistics
import time
from collections import defaultdict

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image

from common import columns, heading, row
from peers import isolate, node_command, peer_command, running
from uw_enhance_ros import METHODS
from uw_enhance_ros.enhancing.enhancer import method_specs
from uw_enhance_ros.messages import wire

CYCLE = 30  # Seconds: auto at its defaults, which is timed, and then each method with a parameter changed.
TIMED = 6
ENDS = ("published", "dropped", "rejected", "idle")
IN_HAND, MOST_GROWTH, MOST_DRIFT = 2, 10, 1.5


class Watcher:
    def __init__(self) -> None:
        self.node = rclpy.create_node("watcher")
        self.counts: dict[str, int] = {}
        self.unaccounted: list[int] = []
        self.latencies: list[float] = []
        self._client = self.node.create_client(SetParameters, "/enhance/set_parameters")
        self._images = None
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def listen(self, on: bool) -> None:
        if on and not self._images:
            self._images = self.node.create_subscription(Image, "enhanced/image", self._on_image, 3, raw=True)
        elif self._images and not on:
            self.node.destroy_subscription(self._images)
            self._images = None

    def set(self, values: dict[str, object]) -> None:
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        self._client.wait_for_service(30)
        future = self._client.call_async(SetParameters.Request(parameters=parameters))
        rclpy.spin_until_future_complete(self.node, future, timeout_sec=10)
        if not (future.done() and all(result.successful for result in future.result().results)):
            raise SystemExit(f"The node did not take {values}.")

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            rclpy.spin_once(self.node, timeout_sec=0.05)

    def _on_image(self, serialized: bytes) -> None:
        image = wire.read(serialized, compressed=False)
        if image.height == 720:
            self.latencies.append(1000 * (time.time() - image.header.seconds))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.counts = {v.key[7:]: int(v.value) for v in message.status[0].values if v.key.startswith("frames_")}
        self.unaccounted.append(self.counts["received"] - sum(self.counts[end] for end in ENDS))


def cycle(watcher: Watcher, process: psutil.Process, chance: random.Random) -> tuple[float, list[float]]:
    """The median latency of auto, and the resident megabytes after each step."""
    with contextlib.ExitStack() as peers:
        peers.enter_context(running(peer_command("rough_camera", chance.random() < 0.5, CYCLE + 30)))
        watcher.set({"method": "auto", **{name: spec.default for name, spec in method_specs("auto").items()}})
        watcher.listen(True)
        watcher.spin(3)
        watcher.latencies.clear()
        watcher.spin(TIMED - 3)
        latency, resident = statistics.median(watcher.latencies), []
        watcher.listen(False)  # The lazy node idles until the consumer is up.
        peers.enter_context(running(peer_command("consumer")))
        for method in [*list(METHODS)[1:], "auto"]:
            values = {"method": method, "jpeg_quality": chance.randint(30, 95)}
            for name, spec in chance.sample(list(method_specs(method).items()), min(1, len(method_specs(method)))):
                values[name] = type(spec.default)(chance.uniform(*spec.limits))
            watcher.set(values)
            watcher.spin((CYCLE - TIMED) / len(METHODS))
            resident.append(process.memory_info().rss / 1e6)
    return latency, resident


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, choices=range(2, 601), default=20, metavar="N")
    minutes = parser.parse_args().minutes
    isolate()
    rclpy.init(args=[])
    heading("Soak")
    columns(
        "Minute",
        "Resident: median, MB",
        "At most, MB",
        "Latency of auto, ms",
        "Received",
        *map(str.title, ENDS),
        "Failed",
    )
    watcher, chance, resident, latencies = Watcher(), random.Random(0), defaultdict(list), []
    with running(node_command("enhance_node", lazy=True)) as node:
        for minute, half in itertools.product(range(1, minutes + 1), (0, 1)):
            latency, sizes = cycle(watcher, psutil.Process(node.pid), chance)
            latencies.append(latency)
            resident[minute] += sizes
            if half:
                counts = (watcher.counts[name] for name in ("received", *ENDS, "failed"))
                row(
                    minute,
                    f"{statistics.median(resident[minute]):.0f}",
                    f"{max(resident[minute]):.0f}",
                    f"{statistics.mean(latencies[-2:]):.1f}",
                    *counts,
                )

    # The level goes up and down with the method, so like is compared with like: medians over whole cycles.
    medians = [statistics.median(sizes) for sizes in resident.values()]
    growth = max(medians[1:]) - statistics.median(resident[1][len(METHODS) :])
    peak = max(max(sizes) for sizes in resident.values()) - max(resident[1])
    quarter = max(1, len(latencies) // 4)
    early, late = statistics.median(latencies[:quarter]), statistics.median(latencies[-quarter:])
    least, most = min(watcher.unaccounted), max(watcher.unaccounted)
    print(f"\nGrowth after the first minute: {growth:.1f} MB in the median, {peak:.1f} MB in the peak.")
    print(f"Latency: {early:.1f} ms at first, {late:.1f} ms at last.")
    print(f"Frames in hand over {len(watcher.unaccounted)} reports: {least} to {most}.")
    counted = (
        0 <= least <= most <= IN_HAND and all(watcher.counts[end] for end in ENDS) and not watcher.counts["failed"]
    )
    return 0 if counted and growth < MOST_GROWTH and late < MOST_DRIFT * early and node.returncode == 0 else 1


if __name__ == "__main__":
    raise SystemExit(main())
