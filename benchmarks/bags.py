"""uw-enhance on a raw 720p bag, against a plain copy with rosbags. Each is a process, from its start to its end."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

RATE, SHORT, LONG = 30, 60, 600
STORAGES = {"db3": StoragePlugin.SQLITE3, "mcap": StoragePlugin.MCAP}


def record(path: Path, storage: str, count: int) -> None:
    from helpers.common import SIZES, clip
    from uw_enhance_ros.messages import wire
    from uw_enhance_ros.messages.encoder import Output, to_image
    from uw_enhance_ros.messages.fields import Header

    frames = clip(SIZES["720p"], SHORT)
    with Writer(path, version=8, storage_plugin=STORAGES[storage]) as writer:
        topic = writer.add_connection("/image", "sensor_msgs/msg/Image", typestore=get_typestore(Stores.ROS2_HUMBLE))
        for number, frame in zip(range(count), itertools.cycle(frames + frames[::-1])):
            stamp = 10**9 + number * 10**9 // RATE
            writer.write(topic, stamp, wire.write(to_image(Header(*divmod(stamp, 10**9)), frame, Output())))


def copy(source: Path, target: Path, storage: str) -> None:
    with Reader(source) as reader, Writer(target, version=8, storage_plugin=STORAGES[storage]) as writer:
        (old,) = reader.connections
        new = writer.add_connection(old.topic, old.msgtype, msgdef=old.msgdef.data, rihs01=old.digest)
        for _, stamp, data in reader.messages():
            writer.write(new, stamp, data)
    for path in target.iterdir():  # As uw-enhance does, so that both wait for the disk.
        with path.open("rb") as file:
            os.fsync(file.fileno())


def measure(output: Path, *words: object) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    os.sync()
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise SystemExit(f"{words} failed.")
    shutil.rmtree(output, ignore_errors=True)
    return seconds, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    from helpers.common import columns, heading, row

    heading("Bags")
    columns("Storage", "Frames", "Run", "Times real time", "Share of copy's speed", "Peak, MB")
    for storage, count in itertools.product(STORAGES, (SHORT, LONG)):
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "in"), Path(folder, "out")
            # In a process of its own, since a child's peak counts what its parent held.
            subprocess.run([sys.executable, __file__, "record", source, storage, str(count)], check=True)
            enhance = ["-m", "uw_enhance_ros.cli", "run", source, output]
            commands = {
                "copy": [__file__, "copy", source, output, storage],
                "auto": enhance,
                "auto --replace": [*enhance, "--replace"],
                "auto --metrics": [*enhance, "--metrics", output / "m.csv"],
            }
            results = {name: measure(output, sys.executable, *words) for name, words in commands.items()}
        for name, (seconds, peak) in results.items():
            share = results["copy"][0] / seconds
            row(storage, count, name, f"{count / RATE / seconds:.1f}", f"{share:.2f}", f"{peak:.0f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", path, storage, count]:
            record(Path(path), storage, int(count))
        case ["copy", source, target, storage]:
            copy(Path(source), Path(target), storage)
        case _:
            main()
