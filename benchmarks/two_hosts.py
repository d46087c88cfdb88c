"""Vehicle and topside in two network namespaces, joined by a link that is cut, and choked. Needs root and iproute2."""

import contextlib
import itertools
import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

import psutil

from helpers.common import columns, heading, row
from helpers.peers import RATE, isolate, node_command, peer_command, running

VEHICLE, TOPSIDE = (f"uw-{name}-{os.getpid()}" for name in ("vehicle", "topside"))
ADDRESSES = {VEHICLE: "192.0.2.1", TOPSIDE: "192.0.2.2"}  # Reserved for examples, and known only in there.
CUTS = (3, 30)  # Seconds: within DDS's lease of 20, and past it.
UP = 12
CHOKE = "tbf rate 4mbit burst 32k latency 2s"  # Far less than the compressed stream, behind a long queue


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


@contextlib.contextmanager
def hosts() -> Iterator[None]:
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


def on(host: str, command: list[str]) -> list[str]:
    """Topside gets a /dev/shm of its own, so that nothing can pass but through the link."""
    (peer,) = (address for other, address in ADDRESSES.items() if other != host)
    apart = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"] * (host == TOPSIDE)
    return ["ip", "netns", "exec", host, *apart, "env", f"ROS_STATIC_PEERS={peer}", *command]


@contextlib.contextmanager
def stalls() -> Iterator[list[tuple[float, float]]]:
    """When a core did not run a thread of real-time priority, as when a virtual machine's host takes it away."""
    spans, ended = [], threading.Event()

    def watch(core: int) -> None:
        os.sched_setaffinity(0, {core})
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        before = time.time()
        while not ended.wait(0.005):
            if (after := time.time()) > before + 1 / RATE:
                spans.append((before, after))
            before = after

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        watchers = [pool.submit(watch, core) for core in os.sched_getaffinity(0)]
        try:
            yield spans
        finally:
            ended.set()
    for watcher in watchers:
        watcher.result()


def arrivals(log: IO[str], name: str) -> list[tuple[float, Any]]:
    log.seek(0)
    return [(at, content) for topic, at, content in map(json.loads, log) if topic == name]


def main() -> int:
    isolate()
    heading("Two hosts")
    spans = []
    with hosts(), tempfile.TemporaryFile("w+") as aboard, tempfile.TemporaryFile("w+") as topside:
        with (
            stalls() as stalled,
            running(on(VEHICLE, peer_command("camera", "720p", sum(CUTS) + 10 * UP))),
            running(on(VEHICLE, node_command("enhance_node"))),
            running(on(VEHICLE, peer_command("recorder", "/enhanced/image", "/diagnostics")), stdout=aboard),
            running(
                on(TOPSIDE, peer_command("recorder", "/enhanced/image/compressed", "/diagnostics")), stdout=topside
            ),
        ):
            time.sleep(UP)
            psutil.cpu_times_percent()
            for seconds in CUTS:
                ip("-n", TOPSIDE, "link", "set", "tether", "down")
                cut = time.time()
                time.sleep(seconds)
                spans.append((cut, time.time()))
                ip("-n", TOPSIDE, "link", "set", "tether", "up")
                time.sleep(UP)
            subprocess.run(f"tc -n {VEHICLE} qdisc add dev tether root {CHOKE}".split(), check=True)
            time.sleep(UP)
            steal = psutil.cpu_times_percent().steal
        first, last = spans[0][0] - 3, spans[-1][1] + 2 * UP - 1
        frames = [(at, number) for at, number in arrivals(aboard, "image") if first <= at <= last]
        counts = [content for at, content in arrivals(aboard, "diagnostics") if first <= at]
        seen = {name: [at for at, _ in arrivals(topside, name)] for name in ("compressed", "diagnostics")}

    columns("Cut, s", "Topic", "Arrived in the 3 s before", "During the cut", "Back after, s")
    held = True
    for cut, restored in spans:
        for name, times in seen.items():
            before, during = sum(cut - 3 < at < cut for at in times), sum(cut + 0.5 < at < restored for at in times)
            back = min((at - restored for at in times if at > restored), default=float("inf"))
            row(f"{restored - cut:.0f}", name, before, during, f"{back:.1f}")
            held &= before > 0 and during == 0 and back < UP
    sent = frames[-1][1] - frames[0][1] + 1
    print(f"\nOn board: {len(frames)} of {sent} frames in {last - first:.0f} s. CPU steal was {steal}%.")
    lost, dropped = (counts[-1][key] - counts[0][key] for key in ("lost", "dropped"))
    longest = max(after - before for (before, _), (after, _) in itertools.pairwise(frames))
    print(f"The node counts {lost} lost and {dropped} dropped. The longest gap was {1000 * longest:.0f} ms.")
    for (before, number), (after, following) in itertools.pairwise(frames):
        if following > number + 1:
            when = f"{before - spans[0][0]:.1f} s after the first cut"
            stall = max((end - start for start, end in stalled if start < after and end > before - 0.1), default=0)
            print(f"{following - number - 1} lost in a gap of {1000 * (after - before):.0f} ms, {when}.", end=" ")
            print(f"The machine stood still for {1000 * stall:.0f} ms." if stall else "The machine ran.")
    return 0 if held and len(frames) == sent > 0.9 * RATE * (last - first) else 1


if __name__ == "__main__":
    raise SystemExit(main())
