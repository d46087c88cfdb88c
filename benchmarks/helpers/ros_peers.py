"""The cameras, consumers and relays that surround a node under measurement.

Each role is a function that runs in a process of its own, started by `helpers.ros_commands.peer_command`. Its arguments
come from the command line, and are therefore strings.
"""

import functools
import json
import os
import sys
import time
from collections.abc import Iterator

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from helpers.footage import SIZES, sample_frames
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages import fields, serialization
from uw_enhance_ros.messages.encoder import EncoderSettings, to_image
from uw_enhance_ros.messages.fields import Header

FRAME_RATE = 30  # Hz, of every camera
_CLIP_FRAMES = 15  # A camera sends this many frames over and over.
_RELIABLE = QoSProfile(depth=3, reliability=ReliabilityPolicy.RELIABLE)
_BEST_EFFORT = QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT)


def frame_counters(diagnostics: DiagnosticArray) -> dict[str, int]:
    """Returns a node's `frames_*` diagnostics without that prefix, as in {"received": 90, "dropped": 2}."""
    pairs = diagnostics.status[0].values
    return {pair.key.removeprefix("frames_"): int(pair.value) for pair in pairs if pair.key.startswith("frames_")}


def camera(size: str, seconds: str) -> None:
    """Publishes raw images best-effort, as most drivers do. Each frame carries its number as its frame_id."""
    frames = sample_frames(SIZES[size], _CLIP_FRAMES)
    frames += frames[::-1]
    publisher = rclpy.create_node("camera").create_publisher(Image, "image", _BEST_EFFORT)
    for number in _frame_numbers(float(seconds)):
        publisher.publish(
            serialization.serialize_image(
                to_image(_header_now(number), frames[number % len(frames)], EncoderSettings())
            )
        )


def faulty_camera(reliability: str, seconds: str) -> None:
    """Publishes 720p, but an odd, smaller size for one second in seven, and one broken message in fifty."""
    large_frames = sample_frames(SIZES["720p"], _CLIP_FRAMES)
    small_frames = sample_frames((853, 481), _CLIP_FRAMES)
    faults = [{"data": b"short"}, {"encoding": "32FC1"}, {"width": 0}, {"width": 70_000, "height": 70_000}]
    qos = {"reliable": _RELIABLE, "best_effort": _BEST_EFFORT}[reliability]
    publisher = rclpy.create_node("camera").create_publisher(Image, "image", qos)
    for number in _frame_numbers(float(seconds)):
        frames = small_frames if number // FRAME_RATE % 7 == 6 else large_frames
        image = to_image(_header_now(number), frames[number % len(frames)], EncoderSettings())
        if number % 50 == 49:
            image = image._replace(**faults[number // 50 % len(faults)])
        publisher.publish(serialization.serialize_image(image))


def packet_camera(seconds: str) -> None:
    """Publishes H.264 at 480p on a topic, and leaves out one packet in a hundred."""
    from uw_enhance_ros.messages.video.live_encoder import LiveEncoder  # The other roles do not need PyAV.

    frames = sample_frames(SIZES["480p"], _CLIP_FRAMES)
    frames += frames[::-1]
    encoder = LiveEncoder()
    bitrate = 2_000_000
    packets = [encoder.encode(frame, number / FRAME_RATE, bitrate) for number, frame in enumerate(frames)]
    publisher = rclpy.create_node("packet_camera").create_publisher(CompressedImage, "packets/image/compressed", 10)
    for number in _frame_numbers(float(seconds)):
        if number % 100 != 99:
            message = fields.CompressedImage(_header_now(number), "h264", packets[number % len(packets)])
            publisher.publish(serialization.serialize_image(message))


def consumer(*topics: str) -> None:
    """Subscribes to the raw and the compressed form of each image topic, and discards what arrives."""
    node = rclpy.create_node("consumer")
    for topic in topics:
        node.create_subscription(Image, topic, lambda _: None, _RELIABLE, raw=True)
        node.create_subscription(CompressedImage, f"{topic}/compressed", lambda _: None, _RELIABLE, raw=True)
    _spin(node)


def recorder(*topics: str) -> None:
    """Subscribes reliably, and prints each arrival as a line of JSON.

    The line is [last part of the topic's name, time of arrival, content]. The content is the number of an image, or the
    frame counters of a diagnostics message.
    """
    node = rclpy.create_node(f"recorder_{os.getpid()}")
    message_types = {"image": Image, "compressed": CompressedImage, "diagnostics": DiagnosticArray}

    def print_arrival(name: str, message: bytes | DiagnosticArray) -> None:
        content = (
            frame_counters(message)
            if name == "diagnostics"
            else int(serialization.deserialize_header(message).frame_id)
        )
        print(json.dumps([name, time.time(), content]), flush=True)

    for topic in topics:
        name = topic.rpartition("/")[2]
        callback = functools.partial(print_arrival, name)
        node.create_subscription(message_types[name], topic, callback, 10, raw=name != "diagnostics")
    _spin(node)


def relay(form: str) -> None:
    """Republishes images unchanged: as message "objects", which most nodes use, or still "serialized"."""
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Image, "enhanced/image", _RELIABLE)
    serialized = form == "serialized"
    node.create_subscription(Image, "image", lambda image: publisher.publish(image), _BEST_EFFORT, raw=serialized)
    _spin(node)


def _header_now(frame_number: int) -> Header:
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    return Header(seconds, nanoseconds, str(frame_number).encode())


def _frame_numbers(seconds: float) -> Iterator[int]:
    """Yields 0, 1, 2 and so on at the frame rate. A late frame is not made up for by a burst."""
    due = time.monotonic()
    for number in range(round(seconds * FRAME_RATE)):
        yield number
        due = max(due + 1 / FRAME_RATE, time.monotonic())
        time.sleep(max(0, due - time.monotonic()))


def _spin(node: Node) -> None:
    node.create_timer(0.5, lambda: None)  # With nothing to wake it, rclpy's spin can miss a signal.
    rclpy.spin(node)


def main(role: str, *arguments: str) -> None:
    allocator.reuse_frames()  # Our nodes do the same. Otherwise a peer's page faults would be most of what is measured.
    rclpy.init(args=[])
    roles = {each.__name__: each for each in (camera, faulty_camera, packet_camera, consumer, recorder, relay)}
    try:
        roles[role](*arguments)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except Exception:
        if rclpy.ok():  # Otherwise a signal shut the context down during a call, which is a normal end.
            raise


if __name__ == "__main__":
    main(*sys.argv[1:])
