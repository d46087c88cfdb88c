"""Times `uw-enhance run` on a raw 720p bag, against a plain copy of the bag with rosbags.

Each run is a process, timed from its start until the disk holds its output.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from helpers import copy_bag
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.report import Report
from helpers.stopwatch import Cost, time_interleaved
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.encoder import EncoderSettings, to_image
from uw_enhance_ros.messages.fields import Header

FRAME_RATE = 30  # Hz
FRAME_COUNTS = (60, 600)  # The short bag shows the cost of starting, and the long one whether memory grows.

BAG_TABLE = TableSpec(
    "speed.md",
    ["Storage", "Frames", "Run"],
    [
        Column("Times real time"),
        Column("Share of copy's speed", may_fall(relative=0.4)),  # A shared disk is the noisiest part of a machine.
        Column("Peak, MB", may_rise(relative=0.2)),
    ],
    baselines=["copy"],
)
# The copy gets the settings that uw-enhance makes for itself. Otherwise it would spend much of its time on page faults.
ALLOCATOR_SETTINGS = (
    f"MALLOC_MMAP_THRESHOLD_={allocator.MMAP_THRESHOLD_BYTES}",
    f"MALLOC_TRIM_THRESHOLD_={allocator.TRIM_THRESHOLD_BYTES}",
)


def write_input_bag(path: Path, storage: str, frame_count: int) -> None:
    frames = sample_frames(SIZES["720p"], min(FRAME_COUNTS))
    frames += frames[::-1]  # Played forwards and backwards, the clip repeats without a cut.
    with Writer(path, version=8, storage_plugin=copy_bag.STORAGE_PLUGINS[storage]) as writer:
        typestore = get_typestore(Stores.ROS2_HUMBLE)
        connection = writer.add_connection("/image", "sensor_msgs/msg/Image", typestore=typestore)
        for number in range(frame_count):
            timestamp = 10**9 + number * 10**9 // FRAME_RATE
            image = to_image(Header(*divmod(timestamp, 10**9)), frames[number % len(frames)], EncoderSettings())
            writer.write(connection, timestamp, serialization.serialize_image(image))


def measure(storage: str, frame_count: int, rounds: int) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in")
        outputs = Path(folder, "out")
        write_input_bag(source, storage, frame_count)
        enhance = [sys.executable, "-m", "uw_enhance_ros.cli", "run", source, outputs / "bag"]
        commands = {
            "copy": ["env", *ALLOCATOR_SETTINGS, sys.executable, copy_bag.__file__, source, outputs / "bag", storage],
            "auto": enhance,
            "auto --replace": [*enhance, "--replace"],
            "auto --metrics": [*enhance, "--metrics", outputs / "metrics.csv"],
        }
        return time_interleaved(commands, outputs, rounds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="runs of each command, of which the median is taken")
    rounds = parser.parse_args().rounds
    report = Report("Bags")
    table = report.table(BAG_TABLE)
    for storage, frame_count in itertools.product(copy_bag.STORAGE_PLUGINS, FRAME_COUNTS):
        costs = measure(storage, frame_count, rounds)
        for name, cost in costs.items():
            times_real_time = frame_count / FRAME_RATE / cost.seconds
            share = costs["copy"].seconds / cost.seconds
            table.add_row(storage, frame_count, name, f"{times_real_time:.1f}", f"{share:.2f}", f"{cost.peak_mb:.0f}")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
