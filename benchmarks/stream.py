"""RTP in, auto, RTP out, against a GStreamer pipeline that only decodes and encodes; then over a bad link."""

import argparse
import contextlib
import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import psutil

from helpers.common import SIZES, clip, columns, heading, row
from helpers.datagrams import BLUEOS, CAPS, gstreamer, unpacked
from helpers.peers import isolate, node_command, running
from helpers.rtp_peers import KEY_INTERVAL, LOOP, RATE, Camera, Pilot, film, number_of, shown

BUDGET = 2_000_000  # Bits a second
WARM_UP, SECONDS, LOSSY, CUT, AFTER = 3, 16, 10, 30, 6
LOSS = 0.02
ALIKE = 30  # dB against the same frame over a sound link, from which a picture is back


def ours(camera: Camera, pilot: Pilot) -> list[list[str]]:
    """The three processes of auv.launch.py."""
    return [
        node_command("source_node", source=f"rtp://127.0.0.1:{camera.port}"),
        node_command("enhance_node"),
        [*node_command("stream_node", stream_to=f"rtp://127.0.0.1:{pilot.port}"), "-r", "image:=enhanced/image"],
    ]


def plain(camera: Camera, pilot: Pilot) -> list[list[str]]:
    """With our encoder's settings, and with no buffer or thread that would hold a frame."""
    pipeline = (
        f"udpsrc address=127.0.0.1 port={camera.port} buffer-size=4194304 caps={CAPS} ! rtph264depay ! "
        "video/x-h264,stream-format=byte-stream,alignment=au ! avdec_h264 max-threads=1 ! "
        f"x264enc tune=zerolatency speed-preset=superfast key-int-max=15 bitrate={BUDGET // 1000} ! "
        f"video/x-h264,profile=constrained-baseline ! {BLUEOS} ! udpsink sync=false host=127.0.0.1 port={pilot.port}"
    )
    return [gstreamer(pipeline)]


@contextlib.contextmanager
def between(middle, loop: list) -> Iterator[tuple[Camera, Pilot, list[psutil.Process]]]:
    isolate()
    with Camera(loop) as camera, Pilot() as pilot, contextlib.ExitStack() as stack:
        processes = [psutil.Process(stack.enter_context(running(command)).pid) for command in middle(camera, pilot)]
        deadline = time.monotonic() + 60
        while pilot.frames < WARM_UP * RATE:
            if time.monotonic() > deadline:
                raise SystemExit(f"No stream came through {middle.__name__}.")
            time.sleep(0.1)
        yield camera, pilot, processes


def memory(processes: list[psutil.Process]) -> float:
    """In MB, without DDS's shared segments, which fill up to their fixed size."""
    return sum(info.rss - info.shared for info in (process.memory_info() for process in processes)) / 1e6


def measure(middle, loop: list, keep: Path | None) -> dict:
    with between(middle, loop) as (camera, pilot, processes):
        start, _ = time.monotonic(), [process.cpu_percent() for process in processes]
        time.sleep(SECONDS)
        end, cpu = time.monotonic(), sum(process.cpu_percent() for process in processes)
    if keep:
        keep.write_bytes(unpacked([datagram for _, datagram in pilot.heard]))
    sent_at, latencies = np.array(camera.sent_at), []
    for seconds, frame in shown(pilot.heard):
        if start <= seconds < end:
            own = sent_at[number_of(frame) :: LOOP]
            latencies.append(1000 * (seconds - own[own < seconds][-1]))
    heard = [(seconds, datagram) for seconds, datagram in pilot.heard if start <= seconds < end]
    # Both send a sequence parameter set with each key frame, alone or in an aggregate.
    keys = [seconds for seconds, datagram in heard if datagram[12] & 31 == 7 or b"\x67\x42" in datagram[12:24]]
    share = 8 * sum(len(datagram) for _, datagram in heard) / (end - start) / BUDGET
    return {"latency": latencies, "rate": len(latencies) / (end - start), "share": share, "cpu": cpu, "keys": keys}


def speed(size: str, loop: list, rounds: int, keep: Path | None) -> list[str]:
    middles = {"GStreamer": plain, "auto": ours}
    runs = [[measure(m, loop, keep and keep / f"{n}_{size}.h264") for n, m in middles.items()] for _ in range(rounds)]
    p95s = []
    for name, own in zip(middles, zip(*runs, strict=True), strict=True):
        median, p95 = np.percentile(np.concatenate([run["latency"] for run in own]), [50, 95])
        rate, share, cpu = (np.mean([run[key] for run in own]) for key in ("rate", "share", "cpu"))
        wait, p95s = max(np.diff(run["keys"]).max() for run in own), [*p95s, p95]
        row(size, name, f"{rate:.1f}", f"{share:.2f}", f"{median:.1f}", f"{p95:.1f}", f"{cpu:.0f}%", f"{wait:.2f}")
    checks = {
        "30 Hz": rate > 0.99 * RATE,
        "the budget": abs(share - 1) <= 0.1,
        "50 ms over GStreamer": p95s[1] - p95s[0] <= 50,
        "a late viewer's second": wait < 1,
    }
    return [name for name, met in checks.items() if not met and size == "720p"]


def recovery(loop: list, keep: Path | None) -> list[str]:
    spells, marks = {"2% loss from the camera": (LOSS, LOSSY), "30 s cut": (1.0, CUT)}, {}
    with between(ours, loop) as (camera, pilot, processes):
        time.sleep(LOOP / RATE + 1)
        calm, before = time.monotonic(), memory(processes)
        for name, (camera.loss, seconds) in spells.items():
            start = time.monotonic()
            time.sleep(seconds)
            camera.loss, end = 0.0, time.monotonic()
            time.sleep(AFTER)
            marks[name] = start, end, time.monotonic(), memory(processes) - before
    if keep:
        (keep / "recovery.h264").write_bytes(unpacked([datagram for _, datagram in pilot.heard]))
    frames, keys = shown(pilot.heard), camera.sent_at[::KEY_INTERVAL]
    sound = {number_of(frame): frame for seconds, frame in frames if seconds < calm}

    def judge(name: str, frames: list, keys: list[float], start: float, end: float, last: float, growth: float) -> bool:
        alike = [(s, number_of(f) in sound and cv2.PSNR(f, sound[number_of(f)]) > ALIKE) for s, f in frames if s < last]
        during = [good for seconds, good in alike if start + 1 < seconds < end]
        spoilt_until = max([end, *(seconds for seconds, good in alike if not good)])
        back = min((seconds for seconds, _ in alike if seconds > spoilt_until), default=np.inf)
        delay = max(0, back - min(key for key in keys if key > end))
        row(name, f"{len(during) / (end - start - 1):.1f}", f"{sum(during)}", f"{delay:.2f}", f"{growth:+.1f}")
        return delay <= 2 and growth < 10

    columns("Fault", "Frames a second meanwhile", "Of them sound", "Back after the next key frame, s", "Growth, MB")
    missed = [name for name, mark in marks.items() if not judge(name, frames, keys, *mark)]
    # The way out has no answers, so its losses can be made afterwards.
    start, end, chance = calm - 7, calm - 3, random.Random(0)
    heard = [(s, d) for s, d in pilot.heard if s < calm and not (start < s < end and chance.random() < LOSS)]
    keys = [seconds for seconds, datagram in heard if datagram[12] & 31 == 7]
    return missed + [name := "2% loss to the pilot"] * (not judge(name, shown(heard), keys, start, end, calm, 0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["720p", "1080p", "recovery"])
    parser.add_argument("--rounds", type=int, default=2, help=f"of {SECONDS} s each")
    parser.add_argument("--keep", type=Path, help="a folder for the streams that GStreamer received")
    arguments, missed = parser.parse_args(), []
    heading("Camera to pilot")
    columns("Size", "In the middle", "Hz", "Share of 2 Mbit/s", "Median, ms", "p95, ms", "CPU", "Longest key gap, s")
    for part in arguments.only:
        loop = film(clip(SIZES.get(part, SIZES["720p"]), LOOP // 2))
        missed += (
            speed(part, loop, arguments.rounds, arguments.keep) if part in SIZES else recovery(loop, arguments.keep)
        )
    sys.exit(f"Missed: {', '.join(missed)}." if missed else 0)
