"""`make demo`: runs a source and an enhancer as real nodes, and shows what came out."""

import argparse
import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Image

from uw_enhance_ros.imaging.arrays import bgr
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.fields import Picture
from uw_enhance_ros.nodes.parts import executables
from uw_enhance_ros.nodes.parts.input.pairing import Pairer
from uw_enhance_ros.nodes.parts.middleware import profiles

SECONDS = 4
_PATIENCE = 60


class _Viewer:
    def __init__(self) -> None:
        self.node = rclpy.create_node("demo")
        self.pair: tuple[Picture, Picture] | None = None
        self.statuses: list[Any] = []
        self._pairer: Pairer[Picture] = Pairer(30)
        self.node.create_subscription(Image, "image", lambda m: self._on_image(0, m), 3, raw=True)
        self.node.create_subscription(Image, "enhanced/image", lambda m: self._on_image(1, m), 3, raw=True)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def _on_image(self, side: int, serialized: bytes) -> None:
        message = wire.read(serialized, compressed=False)
        self.pair = self._pairer.add(side, message.header.nanoseconds, message)[0] or self.pair

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        if self.pair:
            self.statuses += message.status


def _start(stack: contextlib.ExitStack, executable: str, *arguments: str) -> "subprocess.Popen[bytes]":
    code = f"import sys, {executables.__name__} as m; sys.argv[0] = '{executable}'; sys.exit(m.{executable}())"
    process = stack.enter_context(subprocess.Popen([sys.executable, "-c", code, "--ros-args", *arguments]))
    stack.callback(process.terminate)
    return process


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", default="", help="a bag, video, image or folder (default: simulated)")
    parser.add_argument("--out", type=Path, default=Path("demo.png"), help="where the before/after picture goes")
    arguments = parser.parse_args()
    profiles.stay_local(60 + os.getpid() % 20)

    with contextlib.ExitStack() as stack:
        source = ["-p", "source:='{}'".format(arguments.input.replace("'", "''"))] if arguments.input else []
        processes = [_start(stack, "source_node", *source), _start(stack, "enhance_node")]
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        viewer, deadline = _Viewer(), time.monotonic() + _PATIENCE
        while not viewer.pair or len(viewer.statuses) < SECONDS:
            if time.monotonic() > deadline or any(process.poll() is not None for process in processes):
                print("The demo got no enhanced frames; the nodes' messages above say why.", file=sys.stderr)
                return 1
            rclpy.spin_once(viewer.node, timeout_sec=0.1)

    status = viewer.statuses[-1]
    print(f"\n{status.name}: {status.message}", *(f"  {v.key:<18} {v.value}" for v in status.values), sep="\n")
    picture = np.hstack([bgr(Decoder().decode(message, Decoding())) for message in viewer.pair])
    arguments.out.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
    print(f"\nBefore and after: {arguments.out.absolute()}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
