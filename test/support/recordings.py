"""Writes bags as recorders do, and reads them back, with other code than the package uses."""

import contextlib
import functools
import sqlite3
import tempfile
from typing import NamedTuple

import cv2
import numpy as np
import yaml
from mcap.reader import make_reader
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.pictures import murky
from uw_enhance_ros.media.bags.decompression import zstd

IMAGE, COMPRESSED, INFO = (f"sensor_msgs/msg/{name}" for name in ("Image", "CompressedImage", "CameraInfo"))
FFMPEG, FOXGLOVE = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo"
_VIDEO_TYPES = {
    FFMPEG: "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\nuint8 flags\n"
    "bool is_bigendian\nuint8[] data",
    FOXGLOVE: "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format",
}
CUSTOM = "sonar_msgs/msg/Ping"
_FOREVER = "\n    sec: 9223372036\n    nsec: 854775807"
BEST_EFFORT = (
    f"- history: 3\n  depth: 0\n  reliability: 2\n  durability: 2\n  deadline:{_FOREVER}\n  lifespan:{_FOREVER}\n"
    f"  liveliness: 1\n  liveliness_lease_duration:{_FOREVER}\n  avoid_ros_namespace_conventions: false"
)
START = 1_700_000_000 * 10**9


class Row(NamedTuple):
    topic: str
    type: str
    time: int
    data: bytes


@functools.cache
def store(ros1=False):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for kind, text in _VIDEO_TYPES.items():
        types.register(get_types_from_msg(text, kind))
    return types


def _row(topic, kind, stamp, ros1, *fields, delay=0):
    types = store(ros1).types
    time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = (time, "eye") if kind == FOXGLOVE else [types["std_msgs/msg/Header"](*[7] * ros1, time, "eye")]
    message = types[kind](*header, *fields)
    serialize = store(ros1).serialize_ros1 if ros1 else store().serialize_cdr
    return Row(topic, kind, stamp + 10**6 + delay, bytes(serialize(message, kind)))


def image_row(topic, frame, stamp, ros1=False, encoding=None):
    encoding = encoding or ("bgr8" if frame.ndim == 3 else "mono8")
    return _row(topic, IMAGE, stamp, ros1, *frame.shape[:2], encoding, 0, frame[0].nbytes, frame.ravel().view(np.uint8))


def compressed_row(topic, frame, stamp, ros1=False, codec="jpeg"):
    return _row(topic, COMPRESSED, stamp, ros1, codec, cv2.imencode("." + codec, frame)[1].ravel())


def packet_row(topic, kind, label, data, stamp, ros1=False):
    data = np.frombuffer(data, np.uint8)
    fields = {COMPRESSED: (label, data), FOXGLOVE: (data, label), FFMPEG: (0, 0, label, 2**40, 0, False, data)}
    return _row(topic, kind, stamp, ros1, *fields[kind])


def info_row(topic, stamp, ros1=False, focal=500.0):
    region = store(ros1).types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    matrices = np.zeros(5), np.full(9, focal), np.zeros(9), np.zeros(12)
    return _row(topic, INFO, stamp, ros1, 48, 64, "plumb_bob", *matrices, 0, 0, region, delay=1000)


def stamp(number):
    return START + number * 50_000_000


def frames(count, size=(64, 48)):
    return [murky(*size, 3 * number) for number in range(count)]


def dive(count=6, ros1=False, size=(64, 48)):
    """A camera with its info, and a sonar whose type nobody knows."""
    rows = []
    for number, frame in enumerate(frames(count, size)):
        rows.append(image_row("/cam/image_raw", frame, stamp(number), ros1))
        rows.append(info_row("/cam/camera_info", stamp(number), ros1, 500.0 + number))
        rows.append(Row("/sonar", CUSTOM, stamp(number) + 5 * 10**6, b"\0\1\0\0" + bytes([number % 256]) * 9))
    return rows


def message(row, ros1=False):
    return (store(ros1).deserialize_ros1 if ros1 else store().deserialize_cdr)(row.data, row.type)


def pixels(row, ros1=False):
    fields = message(row, ros1)
    if row.type == COMPRESSED:
        return cv2.imdecode(fields.data, cv2.IMREAD_UNCHANGED)
    return fields.data.reshape(fields.height, fields.width, -1).squeeze()


def definition(kind, ros1=False):
    return ("uint8[] echo\n", "0" * 32) if kind == CUSTOM else store(ros1).generate_msgdef(kind, 1 if ros1 else 2)


def write_db3(path, rows, *pragmas):
    """As Humble does: no definitions and no hashes. Returns the open database."""
    database = sqlite3.connect(path)
    database.executescript(
        "".join(f"PRAGMA {pragma};" for pragma in pragmas)
        + "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, serialization_format TEXT,"
        " offered_qos_profiles TEXT);"
        "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);"
        "CREATE INDEX timestamp_idx ON messages (timestamp ASC);"
    )
    numbers = {key: n for n, key in enumerate(dict.fromkeys(row[:2] for row in rows), 1)}
    database.executemany(
        "INSERT INTO topics VALUES (?, ?, ?, 'cdr', ?)", [(n, *k, BEST_EFFORT) for k, n in numbers.items()]
    )
    database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", [(numbers[r[:2]], *r[2:]) for r in rows])
    database.commit()
    return database


def write_mcap(path, rows, codec="none", **options):
    with path.open("wb") as file:
        writer = McapWriter(file, **{"chunk_size": 20_000, "compression": CompressionType[codec.upper()], **options})
        writer.start("ros2")
        channels = {}
        for number, (topic, kind, time, data) in enumerate(rows):
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", definition(kind)[0].encode())
                channels[topic] = writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": BEST_EFFORT})
            writer.add_message(channels[topic], time, data, time - 77, number)
        writer.finish()


def write_ros1(path, rows, codec=""):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if codec:
        writer.set_compression(rosbag1.Writer.CompressionFormat[codec.upper()])
    with writer:
        connections = {}
        for topic, kind, time, data in rows:
            if topic not in connections:
                text, digest = definition(kind, ros1=True)
                connections[topic] = writer.add_connection(
                    topic, kind, msgdef=text, md5sum=digest, callerid="/a", latching=1
                )
            writer.write(connections[topic], time, data)


def record(path, rows, storage="db3", *, parts=1, mode="", codec=""):
    """A ROS 1 file for the storage "bag"; otherwise a folder with metadata of version 5."""
    if storage == "bag":
        write_ros1(path, rows, codec)
        return path
    path.mkdir(parents=True)
    stored = [row._replace(data=zstd.compress(row.data)) for row in rows] if mode == "message" else rows
    names = []
    for part in range(parts):
        file, own = path / f"dive_{part}.{storage}", stored[part * len(rows) // parts : (part + 1) * len(rows) // parts]
        write_db3(file, own).close() if storage == "db3" else write_mcap(file, own, codec or "none")
        if mode == "file":
            file.write_bytes(zstd.compress(file.read_bytes()))
            file = file.rename(f"{file}.zstd")
        names.append(file.name)
    topics = [
        {
            "topic_metadata": {
                "name": topic,
                "type": kind,
                "serialization_format": "cdr",
                "offered_qos_profiles": BEST_EFFORT,
            },
            "message_count": sum(row.topic == topic for row in rows),
        }
        for topic, kind in dict.fromkeys(row[:2] for row in rows)
    ]
    information = {
        "version": 5,
        "storage_identifier": storage.replace("db3", "sqlite3"),
        "message_count": len(rows),
        "topics_with_message_count": topics,
        "compression_format": "zstd" if mode else "",
        "compression_mode": mode.upper(),
        "relative_file_paths": names,
    }
    (path / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))
    return path


def metadata(folder):
    return yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]


def read(path):
    """Every row, by time."""
    if path.is_dir():
        stated = metadata(path)
        rows = [row for name in stated["relative_file_paths"] for row in read(path / name)]
        packed = stated["compression_mode"] == "MESSAGE"
        return [row._replace(data=zstd.decompress(row.data)) for row in rows] if packed else rows
    data = zstd.decompress(path.read_bytes()) if path.suffix == ".zstd" else path.read_bytes()
    if data.startswith(b"#ROSBAG"):
        with rosbag1.Reader(path) as reader:
            return [Row(c.topic, c.msgtype, time, data) for c, time, data in reader.messages()]
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.seek(0)
        if data.startswith(b"\x89MCAP"):
            found = make_reader(file, validate_crcs=True).iter_messages()
            return [Row(channel.topic, schema.name, m.log_time, m.data) for schema, channel, m in found]
        with contextlib.closing(sqlite3.connect(file.name)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            query = "SELECT name, type, timestamp, data FROM messages JOIN topics ON topic_id = topics.id"
            return [Row(*row) for row in database.execute(query + " ORDER BY timestamp, messages.id")]


def on(rows, topic):
    return [row for row in rows if row.topic == topic]
