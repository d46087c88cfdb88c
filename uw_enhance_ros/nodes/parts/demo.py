"""Runs source_node and enhance_node, prints the enhancer's status, and saves a raw frame beside its enhanced one.

This is `make demo`. With --live it is `make live`, which runs panel_node beside them instead, until Ctrl-C. Both need
rclpy, but not launch, which PyPI does not have.
"""

import argparse
import contextlib
import functools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Image

from uw_enhance_ros.enhancing.settings import Panel
from uw_enhance_ros.imaging.arrays import bgr
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import ImageMessage
from uw_enhance_ros.nodes.parts import executables
from uw_enhance_ros.nodes.parts.input.pairing import StampSynchronizer
from uw_enhance_ros.nodes.parts.middleware import profiles, qos

DOMAINS = range(60, 80)  # The demo takes one of these ROS domains, so that it disturbs no other node on this computer.
_DOMAIN = DOMAINS[os.getpid() % len(DOMAINS)]
_POLL_INTERVAL_S = 0.1
_STATUSES = 4  # The demo ends after this many statuses, which come once a second.
_TIMEOUT_S = 60
_SYNC_QUEUE_DEPTH = 30  # Raw frames that may wait for their enhanced versions
_EXIT_INTERRUPTED = 130  # The shell's convention for Ctrl-C


class _Viewer:
    """Keeps the latest pair of a raw and an enhanced frame, and the statuses from the first pair on."""

    def __init__(self) -> None:
        self.node = rclpy.create_node("demo")
        self.pair: tuple[ImageMessage, ImageMessage] | None = None
        self.statuses: list[Any] = []
        self._synchronizer: StampSynchronizer[ImageMessage] = StampSynchronizer(_SYNC_QUEUE_DEPTH)
        for index, topic in enumerate(("image", "enhanced/image")):
            on_image = functools.partial(self._on_image, index)
            self.node.create_subscription(Image, topic, on_image, qos.SUBSCRIPTION_DEPTH, raw=True)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def _on_image(self, topic_index: int, serialized: bytes) -> None:
        message = serialization.deserialize_image(serialized, compressed=False)
        pair, _dropped = self._synchronizer.add(topic_index, message.header.nanoseconds, message)
        self.pair = pair or self.pair

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        if self.pair:
            self.statuses += message.status


def _start_node(stack: contextlib.ExitStack, executable: str, *arguments: str) -> "subprocess.Popen[bytes]":
    """Start one of the package's executables in this Python, wherever it is installed. `stack` ends it."""
    code = f"import sys, {executables.__name__} as m; sys.argv[0] = '{executable}'; sys.exit(m.{executable}())"
    process = subprocess.Popen([sys.executable, "-c", code, "--ros-args", *arguments])
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def _serve_panel(processes: Sequence["subprocess.Popen[bytes]"]) -> int:
    """Wait until one of the nodes ends, and return its exit code."""
    print(
        f"Open the panel's address, below, in a browser. Ctrl-C ends the demo. Its ROS domain is {_DOMAIN}.", flush=True
    )
    while (codes := {process.poll() for process in processes}) == {None}:
        time.sleep(_POLL_INTERVAL_S)
    return int(any(codes))


def _report(processes: Sequence["subprocess.Popen[bytes]"], out: Path) -> int:
    """Watch the nodes for a few seconds, and then print the status and write the picture."""
    rclpy.init(args=[])
    try:
        viewer = _Viewer()
        deadline = time.monotonic() + _TIMEOUT_S
        while not viewer.pair or len(viewer.statuses) < _STATUSES:
            if time.monotonic() > deadline or any(process.poll() is not None for process in processes):
                print("The demo got no enhanced frames; the nodes' messages above say why.", file=sys.stderr)
                return 1
            rclpy.spin_once(viewer.node, timeout_sec=_POLL_INTERVAL_S)
    finally:
        rclpy.try_shutdown()

    status = viewer.statuses[-1]
    print(f"\n{status.name}: {status.message}")
    for entry in status.values:
        print(f"  {entry.key:<18} {entry.value}")
    picture = np.hstack([bgr(ImageDecoder().decode(message, DecoderSettings())) for message in viewer.pair])
    out.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
    print(f"\nBefore and after: {out.absolute()}")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", default="", help="a bag, video, image or folder (default: simulated)")
    parser.add_argument("--out", type=Path, default=Path("demo.png"), help="where the before/after picture goes")
    parser.add_argument("--live", action="store_true", help="run the panel until Ctrl-C, and write no picture")
    parser.add_argument("--port", type=int, default=Panel.port, help="the panel's port (default: %(default)s)")
    arguments = parser.parse_args()
    profiles.stay_local(_DOMAIN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So the nodes are ended then too.

    with contextlib.ExitStack() as stack:
        quoted_input = "'" + arguments.input.replace("'", "''") + "'"  # rcl parses a parameter's value as YAML.
        source_arguments = ["-p", f"source:={quoted_input}"] if arguments.input else []
        processes = [_start_node(stack, "source_node", *source_arguments), _start_node(stack, "enhance_node")]
        if arguments.live:
            return _serve_panel([*processes, _start_node(stack, "panel_node", "-p", f"port:={arguments.port}")])
        return _report(processes, arguments.out)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)
