"""Checks that healthy cameras raise no diagnostic warning, and measures the CPU that a node takes without frames."""

import argparse
import itertools
import random
import re
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
import psutil
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image

from helpers.documented import Column, TableSpec, may_rise
from helpers.footage import sample_frames
from helpers.report import Report
from helpers.ros_commands import use_fresh_domain
from support import recordings
from support.bench import BEST_EFFORT, OK, Bench, image, info
from support.command import uw
from support.waiting import wait_for

WIDTH = 640
HEIGHT = 360
IDLE_MEASURED_S = 20

CAMERA_TABLE = TableSpec(
    None, ["Camera"], [Column("Kernels"), Column("Statuses"), Column("Frames published"), Column("Not OK")]
)
IDLE_TABLE = TableSpec(
    "testing.md", ["Without frames"], [Column("CPU, % of a core", may_rise(relative=0.5, absolute=0.5))]
)


class CameraTiming(NamedTuple):
    next_interval_s: Callable[[], float]  # The time from one camera_info to the next
    infos_per_image: int = 1


_rng = random.Random(0)
CAMERAS = {
    "regular": CameraTiming(lambda: 1 / 30),
    "uneven": CameraTiming(lambda: _rng.choice([0.0002, 1 / 30, 1 / 30, 1 / 15, 0.1, _rng.uniform(0.01, 1.5)])),
    "slow": CameraTiming(lambda: 5.0),
    "throttled": CameraTiming(lambda: 1 / 30, infos_per_image=6),
}


def run_camera(bench: Bench, name: str, frames: list[np.ndarray], stop: threading.Event) -> None:
    """Publishes as one of the `CAMERAS`, in the namespace of that name, until `stop` is set."""
    timing = CAMERAS[name]
    images = bench.node.create_publisher(Image, f"{name}/image", BEST_EFFORT)
    infos = bench.node.create_publisher(CameraInfo, f"{name}/camera_info", BEST_EFFORT)
    for number in itertools.count():
        stamp = time.time()
        infos.publish(info(stamp, width=WIDTH, height=HEIGHT))
        if number % timing.infos_per_image == 0:
            images.publish(image(frames[number % len(frames)], stamp))
        if stop.wait(timing.next_interval_s()):
            return


def write_bag(folder: Path, frames: list[np.ndarray]) -> Path:
    """Writes the frames as a bag. It goes through uw-enhance unchanged, which adds the metadata that rosbag2 needs."""
    rows = [recordings.image_row("/image", frame, recordings.stamp(number)) for number, frame in enumerate(frames)]
    uw("run", recordings.record(folder / "bare", rows), folder / "bag", "--replace", "--set", "enabled=false")
    return folder / "bag"


def start_replay(bench: Bench, name: str, bag: Path) -> None:
    """Starts a player and an enhancer in the namespace `name`, with a simulated clock of their own.

    The player is `ros2 bag play` for the name "rosbag2", and otherwise our source_node at half speed.
    """
    clock_remapping = f"/clock:=/{name}/clock"
    remappings = ["-r", f"__ns:=/{name}", "-r", clock_remapping]
    if name == "rosbag2":
        image_remapping = f"/image:=/{name}/image"
        bench.command("ros2", "bag", "play", bag, "--loop", "--clock=100", "-m", image_remapping, clock_remapping)
    else:
        bench.run("source_node", *remappings, "-p", f"source:={bag}", "-p", "speed:=0.5", "-p", "publish_clock:=true")
    wait_for(lambda: bench.node.count_publishers(f"/{name}/image"), "the player")
    bench.run("enhance_node", *remappings, "-p", "use_sim_time:=true")


def check_healthy_cameras(report: Report, bench: Bench, folder: Path, seconds: float) -> None:
    frames = sample_frames((WIDTH, HEIGHT), 60)
    bag = write_bag(folder, frames)
    stop = threading.Event()
    threads = [threading.Thread(target=run_camera, args=(bench, name, frames, stop), daemon=True) for name in CAMERAS]
    for thread in threads:
        thread.start()
    replays = ["replayed", "rosbag2"] if shutil.which("ros2") else ["replayed"]
    for name in replays:
        start_replay(bench, name, bag)
    for name in CAMERAS:
        bench.run("enhance_node", "-r", f"__ns:=/{name}")
    wait_for(lambda: all(bench.history(f"/{name}/") for name in [*CAMERAS, *replays]), "all nodes to start", 120)
    psutil.cpu_percent()  # The next call measures from this one.
    time.sleep(seconds)
    print(f"\nAll cameras ran at once, with the machine {psutil.cpu_percent():.0f}% busy.")
    statuses = {name: (bench.history(f"/{name}/"), bench.latest(f"/{name}/")) for name in [*CAMERAS, *replays]}
    stop.set()
    for thread in threads:
        thread.join()

    table = report.table(CAMERA_TABLE)
    for name, (history, latest) in statuses.items():
        # Messages that differ only in their numbers are counted together.
        warnings = Counter(re.sub(r"[\d.]+", "N", message[:60]) for level, message in history if level != OK)
        table.add_row(name, latest["kernels"], len(history), int(latest["frames_published"]), dict(warnings) or 0)
        report.require(not warnings, f"the {name} camera raises no warning")
        report.require(len(history) > 0.9 * seconds, f"the {name} camera's node reports once a second")
        report.require(latest["frames_published"] > 0, f"the {name} camera's node publishes frames")


def cpu_percent_with_fast_clock() -> float:
    """Measures an enhancer that gets no frames, but /clock at 1000 Hz."""
    with Bench(use_fresh_domain()) as bench:
        publisher = bench.node.create_publisher(Clock, "/clock", 10)
        process = psutil.Process(bench.run("enhance_node", "-p", "use_sim_time:=true").pid)
        bench.status()
        process.cpu_percent()  # The next call measures from this one.
        message = Clock()
        start = time.monotonic()
        for millisecond in range(1000 * IDLE_MEASURED_S):
            message.clock.sec, message.clock.nanosec = divmod(millisecond * 10**6, 10**9)
            publisher.publish(message)
            time.sleep(max(0.0, start + millisecond / 1000 - time.monotonic()))
        return process.cpu_percent()


def cpu_percent_unconfigured() -> float:
    """Measures a managed_node that is left unconfigured while a camera publishes."""
    with Bench(use_fresh_domain()) as bench:
        bench.remote_camera(1280, 720)
        process = psutil.Process(bench.run("managed_node").pid)
        bench.status()
        return process.cpu_percent(IDLE_MEASURED_S)


def measure_idle_cpu(report: Report) -> None:
    table = report.table(IDLE_TABLE)
    for label, measure, goal_percent in (
        ("/clock at 1000 Hz", cpu_percent_with_fast_clock, 8),
        ("managed_node, unconfigured, beside a camera", cpu_percent_unconfigured, 1),
    ):
        percent = measure()
        table.add_row(label, f"{percent:.1f}")
        report.goal_at_most(f"{label}, % of a core", percent, goal_percent)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5, help="how long the healthy cameras run")
    seconds = 60 * parser.parse_args().minutes
    report = Report("Diagnostics")
    with tempfile.TemporaryDirectory() as folder, Bench(use_fresh_domain()) as bench:
        check_healthy_cameras(report, bench, Path(folder), seconds)
    measure_idle_cpu(report)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
