"""Makes messages, writes them to bags as ROS's recorders do, and reads bags back.

The messages are serialized by rosbags, and the bags are written and read by sqlite3, mcap and rosbags directly. So the
package's own reader and writer are judged by other code. All times are in nanoseconds.
"""

import contextlib
import functools
import gzip
import sqlite3
import struct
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
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.media.bags.decompression import zstd

# Message types
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED = "sensor_msgs/msg/CompressedImage"
INFO = "sensor_msgs/msg/CameraInfo"
FFMPEG = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
FOXGLOVE = "foxglove_msgs/msg/CompressedVideo"
H264 = "h264_msgs/msg/Packet"
CUSTOM = "sonar_msgs/msg/Ping"  # No library knows this one.
_VIDEO_DEFINITIONS = {
    FFMPEG: "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\nuint8 flags\n"
    "bool is_bigendian\nuint8[] data",
    FOXGLOVE: "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format",
    H264: "std_msgs/Header header\nint64 seq\nuint8[] data",
}

# The offered QoS of a best-effort publisher, as Humble records it
_INFINITE = "\n    sec: 9223372036\n    nsec: 854775807"
BEST_EFFORT = (
    f"- history: 3\n  depth: 0\n  reliability: 2\n  durability: 2\n  deadline:{_INFINITE}\n  lifespan:{_INFINITE}\n"
    f"  liveliness: 1\n  liveliness_lease_duration:{_INFINITE}\n  avoid_ros_namespace_conventions: false"
)
_HUMBLE_SCHEMA = """
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, serialization_format TEXT, offered_qos_profiles TEXT);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
"""

START = 1_700_000_000 * 10**9  # The stamp of the first frame
_FRAME_INTERVAL = 50_000_000
_RECORDING_DELAY = 1_000_000  # From a message's stamp to the time when it is recorded
_MCAP_PUBLISH_LEAD = 77  # From a message's publish time to its log time
_FRAME_ID = "eye"
_ROS1_SEQ = 7
_CDR_HEADER = b"\0\1\0\0"
_CHUNK_BYTES = 20_000  # Small chunks give even a short bag many of them.


class Row(NamedTuple):
    """One message in a bag."""

    topic: str
    type: str
    time: int  # When it was recorded
    data: bytes  # The serialized message


@functools.cache
def store(ros1=False):
    """Return the type store of rosbags for Humble or Noetic, with the video types added."""
    typestore = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for message_type, text in _VIDEO_DEFINITIONS.items():
        typestore.register(get_types_from_msg(text, message_type))
    return typestore


def _row(topic, message_type, stamp, ros1, fields, extra_delay=0):
    """Serialize a message that has these `fields` after its header."""
    typestore = store(ros1)
    time = typestore.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header_class = typestore.types["std_msgs/msg/Header"]
    if message_type == FOXGLOVE:
        header_fields = [time, _FRAME_ID]
    elif ros1:
        header_fields = [header_class(_ROS1_SEQ, time, _FRAME_ID)]
    else:
        header_fields = [header_class(time, _FRAME_ID)]
    serialize = typestore.serialize_ros1 if ros1 else typestore.serialize_cdr
    data = serialize(typestore.types[message_type](*header_fields, *fields), message_type)
    return Row(topic, message_type, stamp + _RECORDING_DELAY + extra_delay, bytes(data))


def image_row(topic, frame, stamp, ros1=False, encoding=None):
    """Make an Image of a frame's bytes. The label is bgr8 or mono8, unless `encoding` gives another."""
    encoding = encoding or ("bgr8" if frame.ndim == 3 else "mono8")
    height, width = frame.shape[:2]
    is_bigendian, step = 0, frame[0].nbytes
    return _row(topic, IMAGE, stamp, ros1, [height, width, encoding, is_bigendian, step, frame.ravel().view(np.uint8)])


def compressed_row(topic, frame, stamp, ros1=False, codec="jpeg"):
    return _row(topic, COMPRESSED, stamp, ros1, [codec, cv2.imencode("." + codec, frame)[1].ravel()])


def zstd_row(topic, frame, stamp):
    """Make a message of image_transport's zstd plugin, which in Jazzy compresses with gzip, of a BGR frame as rgb8."""
    height, width = frame.shape[:2]
    fields = struct.pack("<IIBII", height, width, 0, 3 * width, 4) + b"rgb8"
    return packet_row(topic, COMPRESSED, "zstd", fields + gzip.compress(frame[..., ::-1].tobytes()), stamp)


def packet_row(topic, message_type, label, data, stamp, ros1=False):
    """Make a message of any of the types above of a video packet. `label` is its format or encoding field."""
    data = np.frombuffer(data, np.uint8)
    width, height, pts, flags, is_bigendian = 0, 0, 2**40, 0, False
    fields_by_type = {
        COMPRESSED: [label, data],
        IMAGE: [height, width, label, is_bigendian, 0, data],
        H264: [pts, data],
        FOXGLOVE: [data, label],
        FFMPEG: [width, height, label, pts, flags, is_bigendian, data],
    }
    return _row(topic, message_type, stamp, ros1, fields_by_type[message_type])


def info_row(topic, stamp, ros1=False, focal=500.0):
    """Make a CameraInfo that is recorded just after its frame. Every entry of K is `focal`, to identify it by."""
    height, width = 48, 64
    d, k, r, p = np.zeros(5), np.full(9, focal), np.zeros(9), np.zeros(12)
    binning = 0, 0
    roi = store(ros1).types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    return _row(topic, INFO, stamp, ros1, [height, width, "plumb_bob", d, k, r, p, *binning, roi], extra_delay=1000)


def stamp(index):
    """Return the stamp of a frame, at 20 Hz."""
    return START + index * _FRAME_INTERVAL


def frames(count, size=(64, 48)):
    """Return frames of the simulated dive. `size` is the width and height."""
    width, height = size
    return [murky(width, height, 3 * index) for index in range(count)]


def dive(count=6, ros1=False, size=(64, 48)):
    """Make the rows of `count` frames on /cam/image_raw, each with a /cam/camera_info and a message on /sonar."""
    rows = []
    for index, frame in enumerate(frames(count, size)):
        rows.append(image_row("/cam/image_raw", frame, stamp(index), ros1))
        rows.append(info_row("/cam/camera_info", stamp(index), ros1, focal=500.0 + index))
        rows.append(Row("/sonar", CUSTOM, stamp(index) + 5 * 10**6, _CDR_HEADER + bytes([index % 256]) * 9))
    return rows


def on(rows, topic):
    """Select the rows on one topic."""
    return [row for row in rows if row.topic == topic]


def message(row, ros1=False):
    """Deserialize a row into a message object of rosbags."""
    deserialize = store(ros1).deserialize_ros1 if ros1 else store().deserialize_cdr
    return deserialize(row.data, row.type)


def pixels(row, ros1=False):
    """Return the frame in a row that holds an 8-bit Image or a CompressedImage."""
    fields = message(row, ros1)
    if row.type == COMPRESSED:
        return cv2.imdecode(fields.data, cv2.IMREAD_UNCHANGED)
    return fields.data.reshape(fields.height, fields.width, -1).squeeze()


def definition(message_type, ros1=False):
    """Return the text of a type's definition, and its MD5 sum."""
    if message_type == CUSTOM:
        return "uint8[] echo\n", "0" * 32
    return store(ros1).generate_msgdef(message_type, 1 if ros1 else 2)


def _topics_and_types(rows):
    return list(dict.fromkeys((row.topic, row.type) for row in rows))


def write_db3(path, rows, *pragmas):
    """Write an SQLite file as Humble does, without definitions or type hashes. Return the database, still open."""
    database = sqlite3.connect(path)
    database.executescript("".join(f"PRAGMA {pragma};" for pragma in pragmas) + _HUMBLE_SCHEMA)
    topic_ids = {topic_and_type: topic_id for topic_id, topic_and_type in enumerate(_topics_and_types(rows), 1)}
    topics = [(topic_id, topic, message_type, BEST_EFFORT) for (topic, message_type), topic_id in topic_ids.items()]
    database.executemany("INSERT INTO topics VALUES (?, ?, ?, 'cdr', ?)", topics)
    messages = [(topic_ids[row.topic, row.type], row.time, row.data) for row in rows]
    database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", messages)
    database.commit()
    return database


def write_mcap(path, rows, codec="none", **options):
    """Write an MCAP file whose chunks are compressed with `codec`. The `options` go to mcap's Writer."""
    options = {"chunk_size": _CHUNK_BYTES, "compression": CompressionType[codec.upper()], **options}
    with path.open("wb") as file:
        writer = McapWriter(file, **options)
        writer.start("ros2")
        channel_ids = {}
        for sequence, row in enumerate(rows):
            if row.topic not in channel_ids:
                text, _ = definition(row.type)
                schema_id = writer.register_schema(row.type, "ros2msg", text.encode())
                qos = {"offered_qos_profiles": BEST_EFFORT}
                channel_ids[row.topic] = writer.register_channel(row.topic, "cdr", schema_id, qos)
            writer.add_message(channel_ids[row.topic], row.time, row.data, row.time - _MCAP_PUBLISH_LEAD, sequence)
        writer.finish()


def write_ros1(path, rows, codec=""):
    """Write a ROS 1 bag whose chunks are compressed with `codec`. Every topic is latched."""
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = _CHUNK_BYTES
    if codec:
        writer.set_compression(rosbag1.Writer.CompressionFormat[codec.upper()])
    with writer:
        connections = {}
        for row in rows:
            if row.topic not in connections:
                text, md5sum = definition(row.type, ros1=True)
                connections[row.topic] = writer.add_connection(
                    row.topic, row.type, msgdef=text, md5sum=md5sum, callerid="/a", latching=1
                )
            writer.write(connections[row.topic], row.time, row.data)


def record(path, rows, storage="db3", *, parts=1, mode="", codec=""):
    """Write a bag, and return its path.

    `storage` is "db3" or "mcap" for a ROS 2 folder with Humble's metadata, or "bag" for a ROS 1 file. A folder is split
    into `parts` files. `mode` is rosbag2's compression, "file" or "message". `codec` compresses the storage's chunks.
    """
    if storage == "bag":
        write_ros1(path, rows, codec)
        return path
    path.mkdir(parents=True)
    if mode == "message":
        rows = [row._replace(data=zstd.compress(row.data)) for row in rows]
    file_names = []
    for part in range(parts):
        file = path / f"dive_{part}.{storage}"
        rows_of_file = rows[part * len(rows) // parts : (part + 1) * len(rows) // parts]
        if storage == "db3":
            write_db3(file, rows_of_file).close()
        else:
            write_mcap(file, rows_of_file, codec or "none")
        if mode == "file":
            file.write_bytes(zstd.compress(file.read_bytes()))
            file = file.rename(f"{file}.zstd")
        file_names.append(file.name)
    _write_metadata(path, rows, storage, mode, file_names)
    return path


def _write_metadata(folder, rows, storage, mode, file_names):
    topics = [
        {
            "topic_metadata": {
                "name": topic,
                "type": message_type,
                "serialization_format": "cdr",
                "offered_qos_profiles": BEST_EFFORT,
            },
            "message_count": len(on(rows, topic)),
        }
        for topic, message_type in _topics_and_types(rows)
    ]
    information = {
        "version": 5,
        "storage_identifier": "sqlite3" if storage == "db3" else storage,
        "message_count": len(rows),
        "topics_with_message_count": topics,
        "compression_format": "zstd" if mode else "",
        "compression_mode": mode.upper(),
        "relative_file_paths": file_names,
    }
    (folder / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))


def metadata(folder):
    """Read the contents of a bag's metadata.yaml."""
    return yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]


def read(path):
    """Return all rows of a bag's folder or file, by time. The file's own integrity checks must pass."""
    if not path.is_dir():
        return _read_file(path)
    information = metadata(path)
    rows = [row for name in information["relative_file_paths"] for row in _read_file(path / name)]
    if information["compression_mode"] == "MESSAGE":
        return [row._replace(data=zstd.decompress(row.data)) for row in rows]
    return rows


def _read_file(path):
    contents = zstd.decompress(path.read_bytes()) if path.suffix == ".zstd" else path.read_bytes()
    if contents.startswith(b"#ROSBAG"):
        with rosbag1.Reader(path) as reader:
            return [
                Row(connection.topic, connection.msgtype, time, data) for connection, time, data in reader.messages()
            ]
    with tempfile.NamedTemporaryFile() as file:
        file.write(contents)
        file.seek(0)
        if contents.startswith(b"\x89MCAP"):
            messages = make_reader(file, validate_crcs=True).iter_messages()
            return [Row(channel.topic, schema.name, each.log_time, each.data) for schema, channel, each in messages]
        with contextlib.closing(sqlite3.connect(file.name)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            query = "SELECT name, type, timestamp, data FROM messages JOIN topics ON topic_id = topics.id"
            return [Row(*row) for row in database.execute(query + " ORDER BY timestamp, messages.id")]


def read_with_package(path):
    """Return all rows of a bag as the package's own reader finds them, for the tests of that reader."""
    with open_bag(path) as bag:
        return [Row(each.channel.topic, each.channel.type, each.time, bytes(each.data)) for each in bag.messages()]
