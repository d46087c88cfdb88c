"""The records that describe a bag and its messages, in the same terms for SQLite, MCAP and ROS 1.

All times are nanoseconds since the epoch of the recorder's clock.
"""

import enum
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes

HUMBLE_METADATA_VERSION = 8  # The latest version of metadata.yaml that Humble can read


class Storage(str, enum.Enum):
    """The format of a bag's files. The value is their suffix, without the dot."""

    SQLITE3 = "db3"
    MCAP = "mcap"
    ROS1 = "bag"

    def __str__(self) -> str:
        return self.value


class Compression(enum.Enum):
    """How a bag's data is compressed. The value is the name that the bag itself uses."""

    NONE = ""
    # rosbag2 can apply zstd on top of any storage, to whole files or to single messages.
    FILE = "file"
    MESSAGE = "message"
    # MCAP and ROS 1 can compress their chunks with one of these.
    ZSTD = "zstd"
    LZ4 = "lz4"
    BZ2 = "bz2"


class Channel(NamedTuple):
    """A topic with its type. In ROS 1, each publisher of a topic has a channel (a connection) of its own."""

    topic: str
    type: str  # Such as sensor_msgs/msg/Image
    definition: str = ""  # The type's definition. A binary schema of MCAP is decoded with surrogateescape.
    type_hash: str = ""  # ROS 2's type description hash, or ROS 1's MD5 sum
    serialization: str = "cdr"  # It is "ros1" in ROS 1, and can be anything in MCAP.
    qos: str = ""  # ROS 2: the offered QoS profiles, as YAML
    caller: str | None = None  # ROS 1: the name of the publishing node
    latching: int | None = None  # ROS 1: 1 for a latched topic
    schema_encoding: str = "ros2msg"  # MCAP: the language of `definition`
    other_metadata: tuple[tuple[str, str], ...] = ()  # MCAP: the channel's metadata besides its QoS and type hash

    @property
    def short_type(self) -> str:
        """The type without /msg/, such as sensor_msgs/Image. Bags spell it either way."""
        return self.type.replace("/msg/", "/")


class Message(NamedTuple):
    channel: Channel
    time: int  # When it was recorded
    data: Bytes  # The serialized message
    sequence: int = 0  # MCAP: the publisher's counter
    publish_time: int | None = None  # MCAP: when it was published


class Record(NamedTuple):
    """A message as one storage file holds it, where an id stands for its channel. The rest is as in `Message`."""

    channel_id: int
    time: int
    data: Bytes
    sequence: int = 0
    publish_time: int | None = None


class Definition(NamedTuple):
    """A row of the message_definitions table of an SQLite file."""

    type: str
    encoding: str  # ros2msg or ros2idl
    text: str
    type_hash: str


class TimeSpan(NamedTuple):
    """The times of the first and the last message."""

    first: int
    last: int


class Summary(NamedTuple):
    """What one storage file holds."""

    channels: dict[int, Channel]  # By their ids
    counts: Counter[int]  # The number of messages for each channel id
    time_span: TimeSpan | None  # It is None where there are no messages.
    compression: Compression = Compression.NONE
    definitions: Sequence[Definition] = ()
    attachment_count: int = 0
    metadata_names: Sequence[str] = ()  # Of MCAP's metadata records, without those of rosbag2


class BagFormat(NamedTuple):
    """How a bag is stored. An output is written in the format of its input."""

    storage: Storage
    metadata_version: int = HUMBLE_METADATA_VERSION
    compression: Compression = Compression.NONE
    custom_data: tuple[tuple[str, str], ...] = ()  # The user's own entries in metadata.yaml
    other_definitions: tuple[Definition, ...] = ()  # SQLite: those of types that no topic has, such as services

    @property
    def ros1(self) -> bool:
        return self.storage is Storage.ROS1
