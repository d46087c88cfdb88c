"""Healthy cameras must raise no warning, and a node without frames must cost little. Ends with 1 if not."""

import argparse
import contextlib
import itertools
import random
import re
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import psutil
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image

from helpers.common import clip, columns, heading, row
from helpers.peers import isolate
from support import recordings
from support.bench import BEST_EFFORT, OK, Bench, image, info
from support.command import uw
from support.waiting import wait_for

SIZE = 640, 360
MOST_FOR_CLOCK, MOST_INACTIVE = 0.08, 0.01  # Shares of a core
CHANCE = random.Random(0)
# Seconds to the next frame, and which frames are sent. Each has its camera_info.
CAMERAS = {
    "steady": (lambda: 1 / 30, 1),
    "uneven": (lambda: CHANCE.choice([0.0002, 1 / 30, 1 / 30, 1 / 15, 0.1, CHANCE.uniform(0.01, 1.5)]), 1),
    "slow": (lambda: 5.0, 1),
    "throttled": (lambda: 1 / 30, 6),
}


def film(bench: Bench, name: str, frames: list, stop: threading.Event) -> None:
    gap, every = CAMERAS[name]
    images = bench.node.create_publisher(Image, f"{name}/image", BEST_EFFORT)
    infos = bench.node.create_publisher(CameraInfo, f"{name}/camera_info", BEST_EFFORT)
    for number in itertools.count():
        infos.publish(info(stamp := time.time(), width=SIZE[0], height=SIZE[1]))
        if number % every == 0:
            images.publish(image(frames[number % len(frames)], stamp))
        if stop.wait(gap()):
            return


def healthy(bench: Bench, folder: Path, seconds: float) -> bool:
    frames, stop = clip(SIZE, 60), threading.Event()
    rows = [recordings.image_row("/image", frame, recordings.stamp(n)) for n, frame in enumerate(frames)]
    bag = folder / "bag"  # With all the metadata that rosbag2 wants
    uw("run", recordings.record(folder / "bare", rows), bag, "--replace", "--set", "enabled=false")
    threads = [threading.Thread(target=film, args=(bench, name, frames, stop), daemon=True) for name in CAMERAS]
    for thread in threads:
        thread.start()
    replays = ["replayed"] + ["rosbag2"] * bool(shutil.which("ros2"))
    for name in replays:
        own = ["-r", f"/clock:=/{name}/clock"]
        if name == "replayed":  # At half speed
            played = ["-p", f"source:={bag}", "-p", "speed:=0.5", "-p", "publish_clock:=true"]
            bench.run("source_node", "-r", f"__ns:=/{name}", *own, *played)
        else:
            bench.command("ros2", "bag", "play", bag, "--loop", "--clock=100", "-m", f"/image:=/{name}/image", own[1])
        wait_for(lambda name=name: bench.node.count_publishers(f"/{name}/image"), "the player")
        bench.run("enhance_node", "-r", f"__ns:=/{name}", *own, "-p", "use_sim_time:=true")
    for name in CAMERAS:
        bench.run("enhance_node", "-r", f"__ns:=/{name}")
    psutil.cpu_percent()
    time.sleep(seconds)
    print(f"\nAll at once, with the machine {psutil.cpu_percent():.0f}% busy.")
    seen = {name: (bench.history(f"/{name}/"), bench.latest(f"/{name}/")) for name in [*CAMERAS, *replays]}
    stop.set()
    for thread in threads:
        thread.join()

    columns("Camera", "Kernels", "Statuses", "Frames published", "Not OK")
    good = True
    for name, (history, last) in seen.items():
        faults = Counter(re.sub(r"[\d.]+", "N", message[:60]) for level, message in history if level != OK)
        row(name, last["kernels"], len(history), int(last["frames_published"]), dict(faults) or 0)
        good &= not faults and len(history) > 0.9 * seconds and last["frames_published"] > 0
    return good


def share_of_core(bench: Bench, executable: str, arguments: list[str], publish, interval: float) -> float:
    process = psutil.Process(bench.run(executable, *arguments).pid)
    bench.status()
    before, started = sum(process.cpu_times()[:2]), time.monotonic()
    for number in range(round(20 / interval)):
        publish(number)
        time.sleep(max(0.0, started + number * interval - time.monotonic()))
    return (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - started)


def idle() -> bool:
    columns("Without frames", "Share of a core", "Limit")
    with Bench(isolate()) as bench:
        clock, tick = bench.node.create_publisher(Clock, "/clock", 10), Clock()

        def advance(number: int) -> None:
            tick.clock.sec, tick.clock.nanosec = divmod(number * 10**6, 10**9)
            clock.publish(tick)

        ticking = share_of_core(bench, "enhance_node", ["-p", "use_sim_time:=true"], advance, 0.001)
    row("/clock at 1000 Hz", f"{ticking:.1%}", f"{MOST_FOR_CLOCK:.0%}")
    with Bench(isolate()) as bench:
        bench.remote_camera(1280, 720)
        resting = share_of_core(bench, "managed_node", [], lambda _: None, 1)
    row("managed_node, not active, beside a camera", f"{resting:.1%}", f"{MOST_INACTIVE:.0%}")
    return ticking < MOST_FOR_CLOCK and resting < MOST_INACTIVE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    seconds = 60 * parser.parse_args().minutes
    heading("Diagnostics")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        good = healthy(stack.enter_context(Bench(isolate())), folder, seconds)
    return int(not (idle() and good))


if __name__ == "__main__":
    sys.exit(main())
