"""Runs the nodes through changes, broken input and restarts. Ends with 1 if they do not hold.

`enhance` takes 720p at 30 Hz, in turns from a raw camera and from `source`, which takes H.264 over RTP. `stream` sends
the result to a pilot. A second enhancer, `packets`, takes H.264 from a topic, and is lazy.
"""

import argparse
import contextlib
import random
import statistics
import time
from collections import defaultdict

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image

from helpers.common import SIZES, clip, columns, heading, row
from helpers.peers import counts_in, isolate, node_command, peer_command, running
from helpers.rtp_peers import LOOP, Camera, Pilot, film
from uw_enhance_ros import METHODS
from uw_enhance_ros.enhancing.settings import method_specs
from uw_enhance_ros.messages import wire
from uw_enhance_ros.nodes.parts.input.queue_depth import MAX_QUEUE_DEPTH

CYCLE = 30  # Seconds: auto at its defaults, which is timed, and then each method with a parameter changed.
TIMED, HELD = 6, 0.4
NODES = ("source", "enhance", "stream", "packets")
ENDS = ("published", "dropped", "rejected", "idle", "unsent")
MOST_GROWTH, MOST_DRIFT, MOST_AT_REST = 10, 1.5, 10  # MB, a factor, and percent of a core
IN_HAND = {"enhance": 1 + MAX_QUEUE_DEPTH, "stream": 2}  # A decoder may have more waiting.
PROVOKED = {"enhance": ("dropped", "rejected"), "source": ("damaged",), "packets": ("idle", "damaged")}


class Watcher:
    def __init__(self) -> None:
        self.node = rclpy.create_node("watcher")
        self.counts: dict[str, dict[str, int]] = {}
        self.in_hand: dict[str, list[int]] = defaultdict(list)
        self.latencies: list[float] = []
        self._clients = {name: self.node.create_client(SetParameters, f"/{name}/set_parameters") for name in NODES}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 40)

    def latency(self, seconds: float) -> float:
        self.latencies.clear()
        images = self.node.create_subscription(Image, "enhanced/image", self._on_image, 3, raw=True)
        self.spin(seconds)
        self.node.destroy_subscription(images)
        return statistics.median(self.latencies)

    def set(self, node: str, values: dict[str, object]) -> None:
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        self._clients[node].wait_for_service(30)
        future = self._clients[node].call_async(SetParameters.Request(parameters=parameters))
        rclpy.spin_until_future_complete(self.node, future, timeout_sec=10)
        if not (future.done() and all(result.successful for result in future.result().results)):
            raise SystemExit(f"{node} did not take {values}.")

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            rclpy.spin_once(self.node, timeout_sec=0.05)

    def _on_image(self, serialized: bytes) -> None:
        self.latencies.append(1000 * (time.time() - wire.header_of(serialized).seconds))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        name = message.status[0].name.partition(":")[0][1:]
        counts = self.counts[name] = defaultdict(int, counts_in(message))
        self.in_hand[name].append(counts["received"] - sum(counts[end] for end in ENDS))


def commands(camera: Camera, pilot: Pilot) -> dict[str, list[str]]:
    apart = ["-r", "__node:=packets", "-r", "image:=packets/image", "-r", "enhanced/image:=packets/enhanced/image"]
    to_pilot = node_command("stream_node", stream_to=f"rtp://127.0.0.1:{pilot.port}")
    return {
        "source": node_command("source_node", source=f"rtp://127.0.0.1:{camera.port}"),
        "enhance": node_command("enhance_node"),
        "stream": [*to_pilot, "-r", "image:=enhanced/image"],
        "packets": [*node_command("enhance_node", lazy=True, image_transport="compressed"), *apart],
    }


def megabytes(process: psutil.Process) -> tuple[float, float]:
    """Resident memory, and its private part. The rest is libraries, and what was touched of DDS's shared segments."""
    info = process.memory_info()
    return info.rss / 1e6, (info.rss - info.shared) / 1e6


def cycle(watcher: Watcher, camera: Camera, processes: dict, chance: random.Random) -> tuple[float, list[dict]]:
    """The median latency of auto, and the memory of each node after each step."""
    watcher.set("enhance", {"method": "auto", **{name: spec.default for name, spec in method_specs("auto").items()}})
    watcher.set("stream", {"bitrate": 2_000_000, "width": 0})
    camera.loss = 0.0
    watcher.spin(TIMED / 2)
    latency, resident = watcher.latency(TIMED / 2), []
    for process in processes.values():  # As on a computer that hangs for a moment, which fills the node's queues
        process.suspend()
        watcher.spin(HELD)
        process.resume()
    with contextlib.ExitStack() as peers:
        peers.enter_context(running(peer_command("packet_camera", CYCLE + 30)))
        for step, method in enumerate(chance.sample(list(METHODS), len(METHODS))):
            if step == len(METHODS) // 4:  # Until its consumer is up, the lazy node idles.
                peers.enter_context(running(peer_command("consumer", "enhanced/image", "packets/enhanced/image")))
                camera.loss = 0.02
            elif step == len(METHODS) // 2:
                peers.enter_context(running(peer_command("rough_camera", chance.random() < 0.5, CYCLE + 30)))
                camera.loss = 1.0
            values = {"method": method, "jpeg_quality": chance.randint(30, 95)}
            for name, spec in chance.sample(list(method_specs(method).items()), min(1, len(method_specs(method)))):
                values[name] = type(spec.default)(chance.uniform(*spec.limits))
            watcher.set("enhance", values)
            if step % 4 == 3:
                watcher.set("stream", {"bitrate": chance.randint(5, 40) * 100_000, "width": 640 * (step == 11)})
            watcher.spin((CYCLE - TIMED - HELD * len(NODES)) / len(METHODS))
            resident.append({name: megabytes(process) for name, process in processes.items()})
    return latency, resident


def verdicts(watcher: Watcher, resident: list[list[dict]]) -> list[str]:
    """What did not hold. `resident` has an entry for each cycle."""
    shown, missed = ("received", *ENDS, "damaged", "failed"), []
    sized = ("Resident, MB", "Growth, MB", "Of it private", "Peak, MB")
    columns("Node", *sized, *map(str.title, shown), "Most in hand", "At the end")
    for name in NODES:
        sizes = np.array([[step[name] for step in steps] for steps in resident])
        # The level goes up and down with the method, so like is compared with like: medians over whole cycles.
        first = np.median(sizes[1], axis=0)
        growth, private = np.median(sizes[2:].reshape(-1, 2 * len(METHODS), 2), axis=1).max(axis=0) - first
        counts, in_hand = watcher.counts[name], watcher.in_hand[name]
        memory = f"{first[0]:.0f}", f"{growth:.1f}", f"{private:.1f}", f"{sizes.max():.0f}"
        row(name, *memory, *(counts[key] for key in shown), max(in_hand), in_hand[-1])
        checks = {
            "growth": max(growth, private) < MOST_GROWTH,
            "accounts": min(in_hand) == in_hand[-1] == 0 and max(in_hand) <= IN_HAND.get(name, max(in_hand)),
            "coverage": all(counts[key] for key in ("published", *PROVOKED.get(name, ()))),
            "failures": not counts["failed"],
        }
        missed += [f"{check} of {name}" for check, met in checks.items() if not met]
    return missed


def main() -> str | int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, choices=range(2, 601), default=60, metavar="N")
    minutes = parser.parse_args().minutes
    isolate()
    rclpy.init(args=[])
    heading("Soak")
    columns("Minute", "Latency of auto, ms", "CPU steal, %", *(f"{name}, MB (private)" for name in NODES))
    watcher, chance, resident, latencies = Watcher(), random.Random(0), [], []
    loop = film(clip(SIZES["720p"], LOOP // 2))
    with Camera(loop) as camera, Pilot(keep=False) as pilot, contextlib.ExitStack() as stack:
        nodes = {name: stack.enter_context(running(words)) for name, words in commands(camera, pilot).items()}
        processes = {name: psutil.Process(node.pid) for name, node in nodes.items()}
        psutil.cpu_times_percent()
        for minute in range(1, minutes + 1):
            for _ in range(60 // CYCLE):
                latency, sizes = cycle(watcher, camera, processes, chance)
                latencies.append(latency)
                resident.append(sizes)
            medians = (np.median([step[name] for step in resident[-2] + sizes], axis=0) for name in NODES)
            memory = (f"{whole:.0f} ({private:.0f})" for whole, private in medians)
            row(minute, f"{statistics.mean(latencies[-2:]):.1f}", psutil.cpu_times_percent().steal, *memory)
        watcher.spin(4)  # No camera sends now, so the accounts must close.
        at_rest = {name: process.cpu_percent(2) for name, process in processes.items()}

    missed, quarter = verdicts(watcher, resident), max(1, len(latencies) // 4)
    early, late = statistics.median(latencies[:quarter]), statistics.median(latencies[-quarter:])
    print(f"\nLatency: {early:.1f} ms at first, {late:.1f} ms at last. The pilot got {pilot.frames} frames.")
    print("CPU at rest, afterwards:", ", ".join(f"{name} {share:.0f}%" for name, share in at_rest.items()))
    checks = {
        "rest": max(at_rest.values()) < MOST_AT_REST,
        "latency": late < MOST_DRIFT * early,
        "the pilot's frames": pilot.frames == watcher.counts["stream"]["published"],
        "a clean end": not any(node.returncode for node in nodes.values()),
    }
    missed += [check for check, met in checks.items() if not met]
    return f"Missed: {', '.join(missed)}." if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
