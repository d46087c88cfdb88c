"""Checks that a failing tether does not disturb the vehicle, and measures how soon topside has its topics again.

Vehicle and topside are two network namespaces. The link between them is cut twice and then throttled. The script needs
root and iproute2.
"""

import argparse
import contextlib
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, NamedTuple

import psutil

from helpers.documented import Column, TableSpec, may_rise
from helpers.processes import running
from helpers.report import Report
from helpers.ros_commands import node_command, peer_command, use_fresh_domain
from helpers.ros_peers import FRAME_RATE

VEHICLE = f"uw-vehicle-{os.getpid()}"
TOPSIDE = f"uw-topside-{os.getpid()}"
ADDRESSES = {VEHICLE: "192.0.2.1", TOPSIDE: "192.0.2.2"}  # Reserved for examples, and known only in the namespaces
CUTS_S = (3, 30)  # One cut is shorter than DDS's lease of 20 s, and one is longer.
PHASE_S = 12  # How long the link is up before and after each cut, and how long it is throttled
BEFORE_CUT_S = 3  # Arrivals are counted for this long before a cut.
IN_TRANSIT_S = 0.5  # A message that was on its way can still arrive this long after a cut.
THROTTLE = "tbf rate 4mbit burst 32k latency 2s"  # For tc: far less than the compressed stream, behind a long queue

CUT_TABLE = TableSpec(
    "testing.md",
    ["Cut, s", "Topic"],
    [
        Column(f"Arrived in the {BEFORE_CUT_S} s before"),
        Column("During the cut"),
        Column("Back after, s", may_rise(absolute=3)),  # It depends on when DDS next announces itself.
    ],
)


class Span(NamedTuple):
    start: float  # Seconds of time.time()
    end: float


class Arrival(NamedTuple):
    time: float  # Seconds of time.time()
    content: Any  # The number of an image, or the frame counters of a diagnostics message


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


@contextlib.contextmanager
def linked_namespaces() -> Iterator[None]:
    """Creates the two namespaces, joined by a pair of virtual Ethernet devices named tether."""
    with contextlib.ExitStack() as stack:
        for host in ADDRESSES:
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        ip("-n", VEHICLE, "link", "add", "tether", "type", "veth", "peer", "name", "tether", "netns", TOPSIDE)
        for host, address in ADDRESSES.items():
            ip("-n", host, "address", "add", f"{address}/30", "dev", "tether")
            for device in ("lo", "tether"):
                ip("-n", host, "link", "set", device, "up")
        for host in ADDRESSES:  # Linux takes up to a second, and Fast DDS never uses a link that was down at its start.
            while b"state UP" not in subprocess.check_output(["ip", "-n", host, "link", "show", "tether"]):
                time.sleep(0.05)
        yield


def on_host(host: str, command: list[str]) -> list[str]:
    """Returns a command that runs `command` in a namespace, with the other one as its static DDS peer."""
    (peer,) = (address for other, address in ADDRESSES.items() if other != host)
    prefix = ["ip", "netns", "exec", host]
    if host == TOPSIDE:  # With a /dev/shm of its own, nothing can reach it but through the link.
        prefix += ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
    return [*prefix, "env", f"ROS_STATIC_PEERS={peer}", *command]


@contextlib.contextmanager
def watching_for_stalls() -> Iterator[list[Span]]:
    """Collects the spans of over a frame period in which a core did not run a thread of real-time priority.

    That happens when the host of a virtual machine takes the core away, and explains frames that are lost meanwhile.
    """
    stalls = []
    stop = threading.Event()

    def watch(core: int) -> None:
        os.sched_setaffinity(0, {core})
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        previous = time.time()
        while not stop.wait(0.005):
            now = time.time()
            if now - previous > 1 / FRAME_RATE:
                stalls.append(Span(previous, now))
            previous = now

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        watchers = [pool.submit(watch, core) for core in os.sched_getaffinity(0)]
        try:
            yield stalls
        finally:
            stop.set()
    for watcher in watchers:
        watcher.result()  # Raises the watcher's error, if it had one


def disturb_link() -> list[Span]:
    """Cuts and restores the link for each of `CUTS_S`, and then throttles it. Returns the spans of the cuts."""
    cuts = []
    for seconds in CUTS_S:
        ip("-n", TOPSIDE, "link", "set", "tether", "down")
        start = time.time()
        time.sleep(seconds)
        cuts.append(Span(start, time.time()))
        ip("-n", TOPSIDE, "link", "set", "tether", "up")
        time.sleep(PHASE_S)
    subprocess.run(f"tc -n {VEHICLE} qdisc add dev tether root {THROTTLE}".split(), check=True)
    time.sleep(PHASE_S)
    return cuts


def read_arrivals(log: IO[str], name: str) -> list[Arrival]:
    """Reads what the `recorder` peer has logged of the topic whose name ends in `name`."""
    log.seek(0)
    return [Arrival(when, content) for topic, when, content in map(json.loads, log) if topic == name]


def check_topside(report: Report, log: IO[str], cuts: list[Span]) -> None:
    table = report.table(CUT_TABLE)
    for (seconds, cut), topic in itertools.product(zip(CUTS_S, cuts, strict=True), ("compressed", "diagnostics")):
        times = [arrival.time for arrival in read_arrivals(log, topic)]
        before = sum(cut.start - BEFORE_CUT_S < when < cut.start for when in times)
        during = sum(cut.start + IN_TRANSIT_S < when < cut.end for when in times)
        back_after_s = min((when - cut.end for when in times if when > cut.end), default=math.inf)
        table.add_row(seconds, topic, before, during, f"{back_after_s:.1f}")
        report.require(before > 0 and during == 0, f"{topic} reaches topside until the cut of {seconds} s stops it")
        report.require(back_after_s < PHASE_S, f"{topic} comes back after the cut of {seconds} s")


def check_vehicle(report: Report, log: IO[str], cuts: list[Span], stalls: list[Span]) -> None:
    start = cuts[0].start - BEFORE_CUT_S
    end = cuts[-1].end + 2 * PHASE_S - 1  # One second before the processes are stopped
    frames = [arrival for arrival in read_arrivals(log, "image") if start <= arrival.time <= end]
    counters = [arrival.content for arrival in read_arrivals(log, "diagnostics") if start <= arrival.time]
    sent = frames[-1].content - frames[0].content + 1
    print(f"\nOn board: {len(frames)} of {sent} frames in {end - start:.0f} s.")
    lost, dropped = (counters[-1][name] - counters[0][name] for name in ("lost", "dropped"))
    longest_gap_s = max(after.time - before.time for before, after in itertools.pairwise(frames))
    print(f"The node counts {lost} lost and {dropped} dropped. The longest gap was {1000 * longest_gap_s:.0f} ms.")
    for before, after in itertools.pairwise(frames):
        missing = after.content - before.content - 1
        if missing > 0:
            nearby = [stall for stall in stalls if stall.start < after.time and stall.end > before.time - 0.1]
            stalled_ms = 1000 * max((stall.end - stall.start for stall in nearby), default=0)
            print(
                f"{missing} lost in a gap of {1000 * (after.time - before.time):.0f} ms, "
                f"{before.time - cuts[0].start:.1f} s after the first cut. The machine stalled for {stalled_ms:.0f} ms."
            )
    report.require(len(frames) == sent, "the consumer on board gets every frame")
    report.require(sent > 0.9 * FRAME_RATE * (end - start), "the camera keeps its frame rate")


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    use_fresh_domain()
    report = Report("Two hosts")
    vehicle_recorder = peer_command("recorder", "/enhanced/image", "/diagnostics")
    topside_recorder = peer_command("recorder", "/enhanced/image/compressed", "/diagnostics")
    with tempfile.TemporaryFile("w+") as vehicle_log, tempfile.TemporaryFile("w+") as topside_log:
        with (
            linked_namespaces(),
            watching_for_stalls() as stalls,
            running(on_host(VEHICLE, peer_command("camera", "720p", sum(CUTS_S) + 10 * PHASE_S))),
            running(on_host(VEHICLE, node_command("enhance_node"))),
            running(on_host(VEHICLE, vehicle_recorder), stdout=vehicle_log),
            running(on_host(TOPSIDE, topside_recorder), stdout=topside_log),
        ):
            time.sleep(PHASE_S)
            psutil.cpu_times_percent()  # The next call measures from this one.
            cuts = disturb_link()
            print(f"\nCPU steal was {psutil.cpu_times_percent().steal}%.")
        check_topside(report, topside_log, cuts)
        check_vehicle(report, vehicle_log, cuts, stalls)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
