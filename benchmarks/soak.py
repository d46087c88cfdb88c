"""Runs four nodes for an hour through parameter changes, broken input and restarts, and looks for leaks.

Three of them are those of pilot_pipeline. `source` takes 1080p at 30 Hz as H.264 over RTP. `enhance` takes its frames,
in turns with the 720p of a raw camera in another process, and `stream` sends the result to a pilot. A second enhancer,
`packets`, has a process of its own. It takes H.264 from a topic, and is lazy.

The run fails if private memory leaks, a frame is not accounted for, latency drifts, a node stays busy without input, or
a process's memory or its growth is larger than docs/testing.md says.
"""

import argparse
import contextlib
import random
import statistics
import sys
import time
from collections import Counter, defaultdict

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image

from helpers.documented import Column, TableSpec, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.processes import private_memory_mb, running
from helpers.report import Report
from helpers.ros_commands import node_command, peer_command, use_fresh_domain
from helpers.ros_peers import frame_counters
from helpers.rtp_peers import LOOP_FRAMES, RtpCamera, RtpPilot, encode_loop
from uw_enhance_ros.enhancing.settings import method_specs
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.methods.names import ENHANCING
from uw_enhance_ros.nodes.parts.input.queue_depth import MAX_QUEUE_DEPTH

NODES = ("source", "enhance", "stream", "packets")
PROCESSES = ("pilot_pipeline", "packets")
CYCLE_S = 30  # One cycle times auto at its defaults, suspends each process, and then runs each method.
CYCLES_PER_MINUTE = 60 // CYCLE_S
SETTLING_S = 3  # auto runs for this long before it is timed.
TIMING_S = 3
SUSPENSION_S = 0.4  # Of each process, in each cycle
METHOD_S = (CYCLE_S - SETTLING_S - TIMING_S - SUSPENSION_S * len(PROCESSES)) / len(ENHANCING)
PEER_LIFETIME_S = 2 * CYCLE_S  # A camera must outlast the cycle, at whose end it is stopped.

GROWTH_GOAL_MB = 10  # Of a process's private memory, from the first minute to the highest one
MAX_LEAK_MB = 10  # The last quarter of the run over the first, as medians
MAX_LATENCY_DRIFT = 1.5  # The last quarter of the run over the first
MAX_IDLE_CPU_PERCENT = 10  # Of one core, once the cameras have stopped
# Frames that a node has received and not yet finished with. The nodes that decode video have no fixed limit.
MAX_IN_FLIGHT = {"enhance": 1 + MAX_QUEUE_DEPTH, "stream": 2}
OUTCOMES = ("published", "dropped", "rejected", "idle", "unsent")  # Each received frame ends in one of these counters.
# These counters must rise, or else the run did not provoke the faults that it is meant to.
PROVOKED_COUNTERS = {"enhance": ("dropped", "rejected"), "source": ("damaged",), "packets": ("idle", "damaged")}

PROGRESS_TABLE = TableSpec(
    None,
    ["Minute"],
    [Column("Latency of auto, ms"), Column("CPU steal, %"), *(Column(f"{name}, private MB") for name in PROCESSES)],
)
MEMORY_TABLE = TableSpec(
    "testing.md",
    ["Process"],
    [Column("Private, MB", may_rise(relative=0.25)), Column("Growth, MB", may_rise(absolute=5))],
)
NODE_TABLE = TableSpec(
    "testing.md",
    ["Node"],
    [
        Column("Frames received"),
        *(Column(outcome.title()) for outcome in OUTCOMES),
        Column("Damaged"),
        Column("Most in flight"),
    ],
)


class Monitor:
    """A node that sets the parameters of the others, follows their frame counters, and times the enhanced images."""

    def __init__(self) -> None:
        self.counters: dict[str, Counter[str]] = {}  # The latest of each node
        self.in_flight: dict[str, list[int]] = defaultdict(list)  # For each node, one entry for each status
        self._node = rclpy.create_node("monitor")
        self._clients = {name: self._node.create_client(SetParameters, f"/{name}/set_parameters") for name in NODES}
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 40)

    def median_latency_ms(self, seconds: float) -> float:
        latencies_ms = []

        def on_image(serialized: bytes) -> None:
            latencies_ms.append(1000 * (time.time() - serialization.deserialize_header(serialized).seconds))

        subscription = self._node.create_subscription(Image, "enhanced/image", on_image, 3, raw=True)
        self.spin(seconds)
        self._node.destroy_subscription(subscription)
        if not latencies_ms:
            raise SystemExit(f"No enhanced image arrived in {seconds} s.")
        return statistics.median(latencies_ms)

    def set_parameters(self, node: str, values: dict[str, object]) -> None:
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        self._clients[node].wait_for_service(30)
        future = self._clients[node].call_async(SetParameters.Request(parameters=parameters))
        rclpy.spin_until_future_complete(self._node, future, timeout_sec=10)
        if not (future.done() and all(result.successful for result in future.result().results)):
            raise SystemExit(f"{node} did not accept {values}.")

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            rclpy.spin_once(self._node, timeout_sec=0.05)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        node = message.status[0].name.partition(":")[0].removeprefix("/")
        counters = Counter(frame_counters(message))
        self.counters[node] = counters
        self.in_flight[node].append(counters["received"] - sum(counters[outcome] for outcome in OUTCOMES))


class Soak:
    """Drives the running nodes through the cycles, and keeps the samples of latency and memory."""

    def __init__(self, monitor: Monitor, camera: RtpCamera, processes: dict[str, psutil.Process]) -> None:
        self.latencies_ms: list[float] = []  # One for each cycle
        self.private_mb: dict[str, list[float]] = defaultdict(
            list
        )  # For each process, one for each method of each cycle
        self._monitor = monitor
        self._camera = camera
        self._processes = processes
        self._rng = random.Random(0)

    def run_cycle(self) -> None:
        self._time_auto()
        self._suspend_each_process()
        self._run_each_method()

    def _time_auto(self) -> None:
        defaults = {name: spec.default for name, spec in method_specs("auto").items()}
        self._monitor.set_parameters("enhance", {"method": "auto", **defaults})
        self._monitor.set_parameters("stream", {"bitrate": 0, "stream_width": 0})
        self._camera.loss = 0.0
        self._monitor.spin(SETTLING_S)
        self.latencies_ms.append(self._monitor.median_latency_ms(TIMING_S))

    def _suspend_each_process(self) -> None:
        """Imitates a computer that hangs for a moment, which fills the queues."""
        for process in self._processes.values():
            process.suspend()
            self._monitor.spin(SUSPENSION_S)
            process.resume()

    def _run_each_method(self) -> None:
        """Runs the methods in random order, while consumers join, packets are lost and the camera is replaced."""
        with contextlib.ExitStack() as peers:
            peers.enter_context(running(peer_command("packet_camera", PEER_LIFETIME_S)))
            for step, method in enumerate(self._rng.sample(list(ENHANCING), len(ENHANCING))):
                if step == len(ENHANCING) // 4:  # The lazy node idles until this consumer is up.
                    peers.enter_context(running(peer_command("consumer", "enhanced/image", "packets/enhanced/image")))
                    self._camera.loss = 0.02
                elif step == len(ENHANCING) // 2:  # A raw camera takes over from the RTP camera.
                    reliability = "reliable" if self._rng.random() < 0.5 else "best_effort"
                    peers.enter_context(running(peer_command("faulty_camera", reliability, PEER_LIFETIME_S)))
                    self._camera.loss = 1.0
                self._monitor.set_parameters("enhance", self._random_parameters(method))
                if step % 4 == 3:
                    bitrate = self._rng.randint(5, 40) * 100_000
                    width = 640 if step == 11 else 0  # The stream is scaled down once in each cycle.
                    self._monitor.set_parameters("stream", {"bitrate": bitrate, "stream_width": width})
                self._monitor.spin(METHOD_S)
                for name, process in self._processes.items():
                    self.private_mb[name].append(private_memory_mb(process))

    def _random_parameters(self, method: str) -> dict[str, object]:
        """Selects the method, with random values for the JPEG quality, the split and one of its own parameters."""
        values = {"method": method, "jpeg_quality": self._rng.randint(30, 95), "split": self._rng.choice([0.0, 0.5])}
        specs = list(method_specs(method).items())
        if specs:
            name, spec = self._rng.choice(specs)
            values[name] = type(spec.default)(self._rng.uniform(*spec.limits))
        return values


def commands(camera: RtpCamera, pilot: RtpPilot) -> dict[str, list[str]]:
    route = {"source": f"rtp://127.0.0.1:{camera.port}", "stream_to": f"rtp://127.0.0.1:{pilot.port}"}
    packets = node_command("enhance_node", lazy=True, image_transport="compressed")
    packets += ["-r", "__node:=packets", "-r", "image:=packets/image", "-r", "enhanced/image:=packets/enhanced/image"]
    return {"pilot_pipeline": node_command("pilot_pipeline", **route), "packets": packets}


def baseline_and_growth_mb(samples_mb: list[float]) -> tuple[float, float]:
    """Returns the median of the second cycle, and how far the highest median of a later minute lies above it.

    Memory goes up and down with the method in use, so only whole cycles are compared. The first one is the warm-up.
    """
    cycles = np.reshape(samples_mb, (-1, len(ENHANCING)))
    baseline = np.median(cycles[CYCLES_PER_MINUTE - 1])
    later_minutes = cycles[CYCLES_PER_MINUTE:].reshape(-1, CYCLES_PER_MINUTE * len(ENHANCING))
    return baseline, np.median(later_minutes, axis=1).max() - baseline


def first_and_last_quarter(samples: list[float]) -> tuple[float, float]:
    """Returns the medians of the first and of the last quarter of the run."""
    quarter = max(1, len(samples) // 4)
    return statistics.median(samples[:quarter]), statistics.median(samples[-quarter:])


def check_memory(report: Report, soak: Soak) -> None:
    table = report.table(MEMORY_TABLE)
    for name in PROCESSES:
        baseline_mb, growth_mb = baseline_and_growth_mb(soak.private_mb[name])
        table.add_row(name, f"{baseline_mb:.0f}", f"{growth_mb:.1f}")
        report.goal_at_most(f"Growth of {name}'s private memory, MB", growth_mb, GROWTH_GOAL_MB)
        early_mb, late_mb = first_and_last_quarter(soak.private_mb[name])
        report.require(late_mb - early_mb < MAX_LEAK_MB, f"{name} leaks under {MAX_LEAK_MB} MB")


def check_counters(report: Report, monitor: Monitor) -> None:
    table = report.table(NODE_TABLE)
    for node in NODES:
        counters = monitor.counters[node]
        in_flight = monitor.in_flight[node]
        counts = (f"{counters[name]:,}" for name in ("received", *OUTCOMES, "damaged"))
        table.add_row(node, *counts, max(in_flight))
        report.require(min(in_flight) == in_flight[-1] == 0, f"{node} accounts for every frame")
        if node in MAX_IN_FLIGHT:
            limit = MAX_IN_FLIGHT[node]
            report.require(max(in_flight) <= limit, f"{node} holds at most {limit} frames at a time")
        for name in ("published", *PROVOKED_COUNTERS.get(node, ())):
            report.require(counters[name] > 0, f"{node} counts some frames as {name}")
        report.require(counters["failed"] == 0, f"{node} fails on no frame")


def check_latency(report: Report, latencies_ms: list[float]) -> None:
    early_ms, late_ms = first_and_last_quarter(latencies_ms)
    print(f"\nMedian latency of auto: {early_ms:.1f} ms in the first quarter, {late_ms:.1f} ms in the last.")
    report.require(late_ms < MAX_LATENCY_DRIFT * early_ms, f"latency rises by a factor under {MAX_LATENCY_DRIFT}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, choices=range(2, 601), default=60, metavar="N")
    minutes = parser.parse_args().minutes
    use_fresh_domain()
    rclpy.init(args=[])
    report = Report("Soak")
    progress = report.table(PROGRESS_TABLE)
    monitor = Monitor()
    loop = encode_loop(sample_frames(SIZES["1080p"], LOOP_FRAMES // 2))
    with RtpCamera(loop) as camera, RtpPilot(keep_datagrams=False) as pilot, contextlib.ExitStack() as stack:
        children = {name: stack.enter_context(running(words)) for name, words in commands(camera, pilot).items()}
        processes = {name: psutil.Process(child.pid) for name, child in children.items()}
        soak = Soak(monitor, camera, processes)
        psutil.cpu_times_percent()  # Each call measures from the one before.
        for minute in range(1, minutes + 1):
            for _ in range(CYCLES_PER_MINUTE):
                soak.run_cycle()
            latency_ms = statistics.mean(soak.latencies_ms[-CYCLES_PER_MINUTE:])
            memory_mb = (np.median(soak.private_mb[name][-CYCLES_PER_MINUTE * len(ENHANCING) :]) for name in PROCESSES)
            steal = psutil.cpu_times_percent().steal
            progress.add_row(minute, f"{latency_ms:.1f}", steal, *(f"{size:.0f}" for size in memory_mb))
        monitor.spin(4)  # No camera sends now, so every frame must reach one of the counters.
        idle_cpu = {name: process.cpu_percent(2) for name, process in processes.items()}

    check_memory(report, soak)
    check_counters(report, monitor)
    check_latency(report, soak.latencies_ms)
    print(f"The pilot got {pilot.frame_count:,} frames.")
    print("CPU once the cameras have stopped:", ", ".join(f"{name} {share:.0f}%" for name, share in idle_cpu.items()))
    report.require(max(idle_cpu.values()) < MAX_IDLE_CPU_PERCENT, f"idle nodes take under {MAX_IDLE_CPU_PERCENT}% CPU")
    report.require(pilot.frame_count == monitor.counters["stream"]["published"], "the pilot gets each frame sent")
    report.require(all(child.returncode == 0 for child in children.values()), "every process exits with 0")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
