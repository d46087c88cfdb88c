"""The processes around a node under measurement. Each runs as `peers.py ROLE ARGUMENT...`."""

import contextlib
import functools
import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from helpers.common import SIZES, clip
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages import fields, wire
from uw_enhance_ros.messages.encoder import Output, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts.middleware import profiles

RATE = 30
_EXECUTABLES = "uw_enhance_ros.nodes.parts.executables"
_domains = itertools.count(os.getpid())
BEST_EFFORT = QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT)


def isolate() -> int:
    """Moves this process's children to a fresh domain on this machine, with the shipped profile.

    The tests have 1 to 100. From 102 to 214, DDS's ports would be among Linux's ephemeral ones.
    """
    profiles.stay_local(domain := 215 + next(_domains) % 18)
    return domain


def node_command(executable: str, **parameters: object) -> list[str]:
    # Not from the working folder: a checkout that colcon has built has no C loops of its own.
    code = f"import sys; del sys.path[0]; import {_EXECUTABLES} as m; sys.exit(m.{executable}())"
    settings = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return [sys.executable, "-c", code, "--ros-args", "--log-level", "error", *settings]


def peer_command(role: str, *arguments: object) -> list[str]:
    benchmarks = str(Path(__file__).resolve().parents[1])
    code = f"import runpy, sys; sys.path[0] = {benchmarks!r}; runpy.run_module('helpers.peers', run_name='__main__')"
    return [sys.executable, "-c", code, role, *map(str, arguments)]


@contextlib.contextmanager
def running(command: list[str], **options: object) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def now(label: object = "") -> Header:
    return Header(*divmod(time.time_ns(), 10**9), str(label).encode())


def paced(seconds: float) -> Iterator[int]:
    """Frame numbers at the camera's rate. A late frame is not made up for by a burst."""
    due = time.monotonic()
    for number in range(round(seconds * RATE)):
        yield number
        due = max(due + 1 / RATE, time.monotonic())
        time.sleep(max(0, due - time.monotonic()))


def camera(size: str, seconds: str) -> None:
    """Best-effort, as most drivers are. Each frame carries its number as its frame_id."""
    frames = clip(SIZES[size], 15)
    frames += frames[::-1]
    publisher = rclpy.create_node("camera").create_publisher(Image, "image", BEST_EFFORT)
    for number in paced(float(seconds)):
        publisher.publish(wire.write(to_image(now(number), frames[number % len(frames)], Output())))


def rough_camera(reliable: str, seconds: str) -> None:
    """720p, with a smaller size for one second in seven and a broken message in fifty."""
    large, small = clip(SIZES["720p"], 15), clip((853, 481), 15)
    publisher = rclpy.create_node("camera").create_publisher(Image, "image", 3 if reliable == "True" else BEST_EFFORT)
    faults = [{"data": b"short"}, {"encoding": "32FC1"}, {"width": 0}, {"width": 70_000, "height": 70_000}]
    for number in paced(float(seconds)):
        frames = small if number // RATE % 7 == 6 else large
        image = to_image(now(number), frames[number % len(frames)], Output())
        publisher.publish(wire.write(image._replace(**faults[number // 50 % 4]) if number % 50 == 49 else image))


def packet_camera(seconds: str) -> None:
    """H.264 at 480p on a topic, with one packet in a hundred missing."""
    from uw_enhance_ros.messages.video.live_encoder import LiveEncoder

    frames, encoder = clip(SIZES["480p"], 15), LiveEncoder()
    packets = [encoder.encode(frame, at / RATE, 2_000_000) for at, frame in enumerate(frames + frames[::-1])]
    publisher = rclpy.create_node("packet_camera").create_publisher(CompressedImage, "packets/image/compressed", 10)
    for number in paced(float(seconds)):
        if number % 100 != 99:
            publisher.publish(wire.write(fields.CompressedImage(now(), "h264", packets[number % len(packets)])))


def spin(node: Node) -> None:
    node.create_timer(0.5, lambda: None)  # With nothing to wake it, rclpy's spin can miss a signal.
    rclpy.spin(node)


def consumer(*topics: str) -> None:
    node = rclpy.create_node("consumer")
    for topic in topics:
        node.create_subscription(Image, topic, lambda _: None, 3, raw=True)
        node.create_subscription(CompressedImage, f"{topic}/compressed", lambda _: None, 3, raw=True)
    spin(node)


def counts_in(report: DiagnosticArray) -> dict[str, int]:
    return {pair.key[7:]: int(pair.value) for pair in report.status[0].values if pair.key.startswith("frames_")}


def recorder(*topics: str) -> None:
    """A reliable consumer that prints each arrival as JSON: topic, time, and the frame's number or the counters."""
    node = rclpy.create_node(f"recorder_{os.getpid()}")
    kinds = {"image": Image, "compressed": CompressedImage, "diagnostics": DiagnosticArray}

    def note(name: str, message: bytes | DiagnosticArray) -> None:
        content = counts_in(message) if name == "diagnostics" else int(wire.header_of(message).frame_id)
        print(json.dumps([name, time.time(), content]), flush=True)

    for topic in topics:
        name = topic.rpartition("/")[2]
        node.create_subscription(kinds[name], topic, functools.partial(note, name), 10, raw=name != "diagnostics")
    spin(node)


def relay(kind: str) -> None:
    """Does nothing, with message objects as most nodes use them, or with serialized messages."""
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Image, "enhanced/image", 3)
    node.create_subscription(Image, "image", lambda m: publisher.publish(m), BEST_EFFORT, raw=kind == "serialized")
    spin(node)


if __name__ == "__main__":
    allocator.reuse_frames()  # As in our nodes. Otherwise a peer's page faults would be most of what is measured.
    rclpy.init(args=[])
    try:
        roles = camera, rough_camera, packet_camera, consumer, recorder, relay
        {role.__name__: role for role in roles}[sys.argv[1]](*sys.argv[2:])
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except Exception:
        if rclpy.ok():  # Otherwise a signal ended the context under it.
            raise
