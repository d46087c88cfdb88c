"""Measures what viewers of the panel cost, and how old their picture is, on a BlueROV2's path at 1080p and 30 Hz.

pilot_pipeline and panel_node run throughout, while the viewers take turns. A scripted viewer sends the page's requests
and decodes nothing until afterwards, so it stands for a browser on another computer. Chromium runs the real page, and
shares this computer's cores. A picture's age counts from the moment at which the camera sent its frame.

The pipeline's CPU time drifts by as much as a viewer costs. So each turn is compared with the turn without a viewer in
the same round, and the median of the rounds counts.
"""

import argparse
import bisect
import contextlib
import functools
import http.client
import statistics
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np
import psutil
import websocket

from helpers import chromium
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.processes import running
from helpers.report import Report
from helpers.ros_commands import node_command, use_fresh_domain
from helpers.rtp_peers import FRAME_RATE, LOOP_FRAMES, RtpCamera, RtpPilot, encode_loop, frame_number, free_port
from uw_enhance_ros.nodes.parts.panel.viewers import MAX_VIEWERS

CPU_GOAL_PERCENT = 20  # Of one core, for one viewer
AGE_GOAL_MS = 200
TURN_S = LOOP_FRAMES / FRAME_RATE  # Every turn sees the same frames.
START_S = 6
LEAVING_S = 1  # Until the panel has noticed that the last turn's viewers are gone, they count against its limit.
SETTLING_S = 2
POLL_INTERVAL_S = 0.4  # As in the page's main.js
NUMBER_ROW = 12  # This row of the preview crosses the squares that number the frame.

TABLE = TableSpec(
    "speed.md",
    ["Viewers"],
    [
        Column("Pipeline's CPU, %"),
        Column("Panel's CPU, %"),
        Column("Added CPU, % (range)"),
        Column("CPU against none", may_rise(relative=0.15)),
        Column("Pictures per second", may_fall(relative=0.25)),
        Column("Age, median / p95, ms", may_rise(relative=0.5), may_rise(relative=1.0)),
        Column("Pilot's frames, %", may_fall(absolute=2)),
    ],
)

# Keeps that row of each picture that the page draws, with the time in seconds since 1970.
RECORD_DRAWING = f"""
const canvas = document.getElementById("picture"), context = canvas.getContext("2d"), draw = context.drawImage;
window.drawn = [];
context.drawImage = (bitmap, left, ...rest) => {{
  draw.call(context, bitmap, left, ...rest);
  if (left) drawn.push([Date.now() / 1000, context.getImageData(0, {NUMBER_ROW}, canvas.width, 1).data]);
}};
"""
READ_DRAWING = "return drawn.map(([time, rgba]) => [time, [...rgba.filter((_, index) => index % 4 == 1)]])"


class Sighting(NamedTuple):
    time: float  # Seconds of time.monotonic()
    number: int  # The frame's place in the camera's loop


@contextlib.contextmanager
def no_viewer(_port: int, _seen: list[Sighting]) -> Iterator[None]:
    yield


@contextlib.contextmanager
def scripted_viewers(count: int, port: int, seen: list[Sighting]) -> Iterator[None]:
    """Adds what the first of the viewers has seen to `seen`."""
    stopping = threading.Event()
    pictures: list[tuple[float, bytes]] = []

    def fetch_pictures(keep: bool) -> None:
        with contextlib.closing(websocket.create_connection(f"ws://127.0.0.1:{port}/page/preview")) as connection:
            while not stopping.is_set():
                connection.send("")
                if (jpeg := connection.recv()) and keep:
                    pictures.append((time.monotonic(), jpeg))

    def poll_state() -> None:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            while not stopping.wait(POLL_INTERVAL_S):
                connection.request("GET", "/page/state")
                connection.getresponse().read()

    with ThreadPoolExecutor(2 * count) as pool:
        jobs = [pool.submit(fetch_pictures, keep=index == 0) for index in range(count)]
        jobs += [pool.submit(poll_state) for _ in range(count)]
        try:
            yield
        finally:
            stopping.set()
    for job in jobs:
        job.result()  # This raises if a viewer was disconnected.
    for arrival, jpeg in pictures:
        raw = np.hsplit(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE), 2)[0]
        seen.append(Sighting(arrival, frame_number(raw[NUMBER_ROW])))


@contextlib.contextmanager
def browser(port: int, seen: list[Sighting]) -> Iterator[None]:
    with chromium.start() as driver:
        driver.set_window_size(1366, 768)
        driver.get(f"http://127.0.0.1:{port}/")
        driver.execute_script(RECORD_DRAWING)
        yield
        epoch_s = time.time() - time.monotonic()
        seen += [Sighting(at - epoch_s, frame_number(row)) for at, row in driver.execute_script(READ_DRAWING)]


VIEWERS: dict[str, Callable[[int, list[Sighting]], contextlib.AbstractContextManager]] = {
    "None": no_viewer,
    "One, scripted": functools.partial(scripted_viewers, 1),
    "One, Chromium": browser,
    f"{MAX_VIEWERS}, scripted": functools.partial(scripted_viewers, MAX_VIEWERS),
}


class Turn(NamedTuple):
    cpu_percent: list[float]  # Of the pipeline and of the panel
    ages_ms: list[float]
    delivered_percent: float  # Of the camera's frames, at the pilot


def age_ms(sighting: Sighting, send_times: list[float]) -> float:
    newest = bisect.bisect(send_times, sighting.time) - 1
    return 1000 * (sighting.time - send_times[newest - (newest - sighting.number) % LOOP_FRAMES])


def measure(rounds: int) -> dict[str, list[Turn]]:
    turns = defaultdict(list)
    port = free_port(tcp=True)
    loop = encode_loop(sample_frames(SIZES["1080p"], LOOP_FRAMES // 2))
    with RtpCamera(loop) as camera, RtpPilot(keep_datagrams=False) as pilot, contextlib.ExitStack() as stack:
        route = {"source": f"rtp://127.0.0.1:{camera.port}", "stream_to": f"rtp://127.0.0.1:{pilot.port}"}
        commands = node_command("pilot_pipeline", bitrate=0, **route), node_command("panel_node", port=port)
        processes = [psutil.Process(stack.enter_context(running(command)).pid) for command in commands]
        time.sleep(START_S)
        for name, viewers in list(VIEWERS.items()) * rounds:
            seen: list[Sighting] = []
            time.sleep(LEAVING_S)
            with viewers(port, seen):
                time.sleep(SETTLING_S)
                start, sent, delivered = time.monotonic(), len(camera.send_times), pilot.frame_count
                for process in processes:
                    process.cpu_percent()  # Each call measures from the one before.
                time.sleep(TURN_S)
                cpu_percent = [process.cpu_percent() for process in processes]
                delivered_percent = 100 * (pilot.frame_count - delivered) / (len(camera.send_times) - sent)
            ages_ms = [age_ms(each, camera.send_times) for each in seen if start < each.time < start + TURN_S]
            turns[name].append(Turn(cpu_percent, ages_ms, delivered_percent))
    return turns


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7, help="(default: %(default)s)")
    rounds = parser.parse_args().rounds
    if not chromium.is_installed():
        raise SystemExit("This needs chromium and chromedriver.")
    use_fresh_domain()
    report = Report("Panel", comparable=rounds == parser.get_default("rounds"))
    turns = measure(rounds)

    table = report.table(TABLE)
    cpu_percent = {name: np.array([turn.cpu_percent for turn in own]) for name, own in turns.items()}
    for name, own in turns.items():
        total, without = cpu_percent[name].sum(axis=1), cpu_percent["None"].sum(axis=1)
        added = total - without
        ages_ms = [age for turn in own for age in turn.ages_ms]
        median_ms, p95_ms = np.percentile(ages_ms or [0], [50, 95])
        table.add_row(
            name,
            *(f"{percent:.0f}" for percent in np.median(cpu_percent[name], axis=0)),
            f"{np.median(added):.0f} ({added.min():.0f} to {added.max():.0f})",
            f"{np.median(total / without):.2f}",
            f"{len(ages_ms) / (rounds * TURN_S):.1f}",
            f"{median_ms:.0f} / {p95_ms:.0f}" if ages_ms else "",
            f"{statistics.mean(turn.delivered_percent for turn in own):.0f}",
        )
        report.require(bool(ages_ms) or name == "None", f'the viewers "{name}" see pictures')
        if name.startswith("One"):
            report.goal_at_most(f"{name}: added CPU, % of a core", np.median(added), CPU_GOAL_PERCENT)
            report.goal_at_most(f"{name}: age of the picture at p95, ms", p95_ms, AGE_GOAL_MS)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
