"""Measures the way from an RTP camera through `auto` to a pilot, and how the stream recovers from a bad link.

The peer for latency and CPU is a GStreamer pipeline that only decodes and encodes.
"""

import argparse
import contextlib
import functools
import math
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import psutil

from helpers.datagrams import BLUEOS, CAPS, gstreamer, unpacked
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.processes import private_memory_mb, running
from helpers.report import Report, Table
from helpers.ros_commands import node_command, use_fresh_domain
from helpers.rtp_peers import (
    FRAME_RATE,
    KEY_FRAME_INTERVAL,
    LOOP_FRAMES,
    EncodedLoop,
    ReceivedFrame,
    RtpCamera,
    RtpPilot,
    decode_received,
    encode_loop,
)
from uw_enhance_ros.messages.video.live_encoder import automatic_bitrate

MAX_CPU_RATIO = 1.4  # These two are goals, against GStreamer.
MAX_ADDED_LATENCY_MS = 15
WARM_UP_S = 3
MEASURED_S = 16
LOSS = 0.02  # The share of datagrams that a bad link loses
RECOVERY_S = 6  # How long the link is good again after each fault
MIN_INTACT_PSNR_DB = 30  # A frame is intact if it is this close to the same frame over a good link.
MEMORY_INTERVAL_S = 0.25
GROWTH_GOAL_MB = 10  # Of the nodes' private memory during the faults

LATENCY_TABLE = TableSpec(
    "speed.md",
    ["Size", "In the middle"],
    [
        Column("Frames missing", may_rise(relative=0.5, absolute=50)),
        Column("Mbit/s", may_rise(relative=0.1)),
        Column("Median, ms", may_rise(relative=0.5)),  # Times vary by a third from run to run.
        Column("p95, ms", may_rise(relative=1.0)),
        Column("CPU", may_rise(relative=0.5)),
        Column("CPU over GStreamer's", may_rise(relative=0.25)),
        Column("Longest key gap, s", may_rise(absolute=0.25)),
    ],
    baselines=["GStreamer"],
)
RECOVERY_TABLE = TableSpec(
    "speed.md",
    ["Fault"],
    [
        Column("Frames a second meanwhile", may_fall(relative=0.1)),
        Column("Of them intact"),
        Column("Back after the next key frame, s", may_rise(absolute=0.5)),
        Column("Growth, MB", may_rise(absolute=15)),
    ],
)

# Gives the commands of the processes between the two, for the picture's size
Chain = Callable[[RtpCamera, RtpPilot, str], list[list[str]]]


class Measurement(NamedTuple):
    latencies_ms: list[float]
    frames_missing: int
    bitrate: float  # Bit/s, with the RTP headers
    cpu_percent: float  # Of one core, summed over the processes
    longest_key_gap_s: float  # The longest that a viewer who joins late would wait for a picture


class Fault(NamedTuple):
    """A spell of packet loss. The times are seconds of time.monotonic()."""

    name: str
    start: float
    end: float
    observed_until: float
    growth_mb: float | None  # None where the nodes did not see the fault


def pilot_pipeline(camera: RtpCamera, pilot: RtpPilot, _size: str, **parameters: object) -> list[list[str]]:
    """Returns the process that rov.launch.py would start."""
    route = {"source": f"rtp://127.0.0.1:{camera.port}", "stream_to": f"rtp://127.0.0.1:{pilot.port}"}
    return [node_command("pilot_pipeline", **route, bitrate=0, **parameters)]


def three_processes(camera: RtpCamera, pilot: RtpPilot, _size: str) -> list[list[str]]:
    """Returns the three processes that auv.launch.py would start."""
    stream = node_command("stream_node", stream_to=f"rtp://127.0.0.1:{pilot.port}", bitrate=0)
    return [
        node_command("source_node", source=f"rtp://127.0.0.1:{camera.port}"),
        node_command("enhance_node"),
        [*stream, "-r", "image:=enhanced/image"],
    ]


def gstreamer_transcoder(camera: RtpCamera, pilot: RtpPilot, size: str) -> list[list[str]]:
    """Returns a pipeline with our encoder's settings, and with no buffer or thread that would hold a frame back."""
    kbps = automatic_bitrate(*SIZES[size]) // 1000
    pipeline = (
        f"udpsrc address=127.0.0.1 port={camera.port} buffer-size=4194304 caps={CAPS} ! rtph264depay ! "
        "video/x-h264,stream-format=byte-stream,alignment=au ! avdec_h264 max-threads=1 ! "
        f"x264enc tune=zerolatency speed-preset=superfast key-int-max=15 bitrate={kbps} ! "
        f"video/x-h264,profile=constrained-baseline ! {BLUEOS} ! udpsink sync=false host=127.0.0.1 port={pilot.port}"
    )
    return [gstreamer(pipeline)]


CHAINS: dict[str, Chain] = {
    "GStreamer": gstreamer_transcoder,
    "pilot_pipeline": pilot_pipeline,
    "with noise_reduction": functools.partial(pilot_pipeline, noise_reduction=1.0),
    "three processes": three_processes,
}


@contextlib.contextmanager
def streaming(name: str, size: str, loop: EncodedLoop) -> Iterator[tuple[RtpCamera, RtpPilot, list[psutil.Process]]]:
    """Starts the camera, the chain and the pilot, and enters the block once the stream has warmed up."""
    use_fresh_domain()
    with RtpCamera(loop) as camera, RtpPilot() as pilot, contextlib.ExitStack() as stack:
        commands = CHAINS[name](camera, pilot, size)
        processes = [psutil.Process(stack.enter_context(running(command)).pid) for command in commands]
        deadline = time.monotonic() + 60
        while pilot.frame_count < WARM_UP_S * FRAME_RATE:
            if time.monotonic() > deadline:
                raise SystemExit(f"No stream came through {name}.")
            time.sleep(0.1)
        yield camera, pilot, processes


def carries_sps(datagram: bytes) -> bool:
    """Tells whether an RTP datagram has the sequence parameter set that both chains send with each key frame.

    It comes as a single NAL unit of type 7, or near the start of an aggregation packet (RFC 6184, sections 5.6 and
    5.7), where it is recognised by its NAL header, 0x67, and the Baseline profile, 0x42.
    """
    payload = datagram[12:]
    return payload[0] & 0x1F == 7 or b"\x67\x42" in payload[:12]


def save_stream(pilot: RtpPilot, folder: Path | None, name: str) -> None:
    if folder:
        (folder / f"{name}.h264").write_bytes(unpacked([datagram.data for datagram in pilot.received]))


def measure_chain(name: str, size: str, loop: EncodedLoop, keep_in: Path | None) -> Measurement:
    with streaming(name, size, loop) as (camera, pilot, processes):
        start = time.monotonic()
        for process in processes:
            process.cpu_percent()  # The next call measures from this one.
        time.sleep(MEASURED_S)
        end = time.monotonic()
        cpu_percent = sum(process.cpu_percent() for process in processes)
    save_stream(pilot, keep_in, f"{name}_{size}")

    latencies_ms, numbers = [], []
    for frame in decode_received(pilot.received):
        if start <= frame.time < end:
            sent = max(when for when in camera.send_times[frame.number :: LOOP_FRAMES] if when < frame.time)
            latencies_ms.append(1000 * (frame.time - sent))
            numbers.append(frame.number)
    frames_missing = int(np.sum((np.diff(numbers) - 1) % LOOP_FRAMES))
    datagrams = [datagram for datagram in pilot.received if start <= datagram.time < end]
    key_times = [datagram.time for datagram in datagrams if carries_sps(datagram.data)]
    bitrate = 8 * sum(len(datagram.data) for datagram in datagrams) / (end - start)
    return Measurement(latencies_ms, frames_missing, bitrate, cpu_percent, np.diff(key_times).max())


def combine(runs: list[Measurement]) -> Measurement:
    return Measurement(
        [latency for run in runs for latency in run.latencies_ms],
        sum(run.frames_missing for run in runs),
        np.median([run.bitrate for run in runs]),
        np.median([run.cpu_percent for run in runs]),
        max(run.longest_key_gap_s for run in runs),
    )


def measure_latency(report: Report, table: Table, size: str, rounds: int, keep_in: Path | None) -> None:
    loop = encode_loop(sample_frames(SIZES[size], LOOP_FRAMES // 2))
    runs: dict[str, list[Measurement]] = {name: [] for name in CHAINS}
    for _ in range(rounds):  # The chains take turns, so that a busy spell affects both alike.
        for name in CHAINS:
            runs[name].append(measure_chain(name, size, loop, keep_in))
    results = {name: combine(runs[name]) for name in CHAINS}
    ours, peer = results["pilot_pipeline"], results["GStreamer"]
    p95_ms = {name: np.percentile(result.latencies_ms, 95) for name, result in results.items()}
    for name, result in results.items():
        table.add_row(
            size,
            name,
            result.frames_missing,
            f"{result.bitrate / 1e6:.1f}",
            f"{np.median(result.latencies_ms):.1f}",
            f"{p95_ms[name]:.1f}",
            f"{result.cpu_percent:.0f}%",
            f"{result.cpu_percent / peer.cpu_percent:.2f}",
            f"{result.longest_key_gap_s:.2f}",
        )
    deviation = abs(ours.bitrate / automatic_bitrate(*SIZES[size]) - 1)
    report.goal_at_most(f"Frames not delivered at {size}", ours.frames_missing, 0)
    report.goal_at_most(f"Deviation from the bit rate at {size}, %", 100 * deviation, 10)
    report.goal_at_most(f"Wait of a late viewer at {size}, s", ours.longest_key_gap_s, 1)
    if size == "1080p":
        added_ms = p95_ms["pilot_pipeline"] - p95_ms["GStreamer"]
        report.goal_at_most("p95 latency above GStreamer's at 1080p, ms", added_ms, MAX_ADDED_LATENCY_MS)
        report.goal_at_most("CPU over GStreamer's at 1080p", ours.cpu_percent / peer.cpu_percent, MAX_CPU_RATIO)


def judge_recovery(
    report: Report,
    table: Table,
    fault: Fault,
    frames: list[ReceivedFrame],
    key_times: list[float],
    references: dict[int, np.ndarray],
) -> None:
    """Adds the row of one fault. `references` has the thumbnails that came over a good link, by frame number."""

    def is_intact(frame: ReceivedFrame) -> bool:
        return frame.number in references and cv2.PSNR(frame.thumbnail, references[frame.number]) > MIN_INTACT_PSNR_DB

    frames = [frame for frame in frames if frame.time < fault.observed_until]
    counted_from = fault.start + 1  # Frames from before the fault are still on their way at its start.
    during = [frame for frame in frames if counted_from < frame.time < fault.end]
    damaged_until = max([fault.end, *(frame.time for frame in frames if not is_intact(frame))])
    recovered_at = min((frame.time for frame in frames if frame.time > damaged_until), default=math.inf)
    delay_s = max(0, recovered_at - min(when for when in key_times if when > fault.end))
    frame_rate = len(during) / (fault.end - counted_from)
    growth = "" if fault.growth_mb is None else f"{fault.growth_mb:+.1f}"
    table.add_row(fault.name, f"{frame_rate:.1f}", sum(map(is_intact, during)), f"{delay_s:.2f}", growth)

    report.require(math.isfinite(delay_s), f"the picture comes back after the {fault.name}")
    report.goal_at_most(f"Recovery after the {fault.name}, s", delay_s, 2)
    if fault.growth_mb is not None:
        report.goal_at_most(f"Growth after the {fault.name}, MB", fault.growth_mb, GROWTH_GOAL_MB)


def watch_memory_mb(processes: list[psutil.Process], seconds: float) -> float:
    """Returns the median of the processes' private memory over so many seconds. One reading varies by a few frames."""
    readings = []
    for _ in range(round(seconds / MEMORY_INTERVAL_S)):
        time.sleep(MEMORY_INTERVAL_S)
        readings.append(sum(map(private_memory_mb, processes)))
    return float(np.median(readings))


def measure_recovery(report: Report, keep_in: Path | None) -> None:
    loop = encode_loop(sample_frames(SIZES["720p"], LOOP_FRAMES // 2))
    faults = []
    with streaming("pilot_pipeline", "720p", loop) as (camera, pilot, processes):
        # Meanwhile, the pilot gets every frame of the loop over a good link.
        memory_before_mb = watch_memory_mb(processes, LOOP_FRAMES / FRAME_RATE + 1)
        good_until = time.monotonic()
        for name, loss, seconds in (("2% loss from the camera", LOSS, 10), ("30 s cut", 1.0, 30)):
            start = time.monotonic()
            camera.loss = loss
            time.sleep(seconds)
            camera.loss = 0.0
            end = time.monotonic()
            growth_mb = watch_memory_mb(processes, RECOVERY_S) - memory_before_mb
            faults.append(Fault(name, start, end, time.monotonic(), growth_mb))
    save_stream(pilot, keep_in, "recovery")

    table = report.table(RECOVERY_TABLE)
    frames = decode_received(pilot.received)
    references = {frame.number: frame.thumbnail for frame in frames if frame.time < good_until}
    for fault in faults:
        judge_recovery(report, table, fault, frames, camera.send_times[::KEY_FRAME_INTERVAL], references)

    # The pilot sends nothing back, so loss on that link can be imitated afterwards, on what it has received.
    fault = Fault("2% loss to the pilot", good_until - 7, good_until - 3, good_until, None)
    rng = random.Random(0)
    datagrams = [
        datagram
        for datagram in pilot.received
        if datagram.time < good_until and not (fault.start < datagram.time < fault.end and rng.random() < LOSS)
    ]
    key_times = [datagram.time for datagram in datagrams if carries_sps(datagram.data)]
    judge_recovery(report, table, fault, decode_received(datagrams), key_times, references)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SIZES, "recovery"], default=["720p", "1080p", "recovery"])
    parser.add_argument("--rounds", type=int, default=2, help=f"runs of each row, of {MEASURED_S} s each")
    parser.add_argument("--keep", type=Path, help="a folder in which to save the streams that the pilot received")
    arguments = parser.parse_args()
    report = Report("Camera to pilot")
    sizes = [part for part in arguments.only if part in SIZES]
    if sizes:
        table = report.table(LATENCY_TABLE)
        for size in sizes:
            measure_latency(report, table, size, arguments.rounds, arguments.keep)
    if "recovery" in arguments.only:
        measure_recovery(report, arguments.keep)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
