"""What a bag holds, whatever its storage."""

from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes


class Channel(NamedTuple):
    """A topic. In ROS 1, one publisher's part of it."""

    topic: str
    type: str
    definition: str = ""
    digest: str = ""
    serialization: str = "cdr"
    qos: str = ""  # ROS 2's offered profiles, as YAML
    caller: str | None = None  # ROS 1 only, as is the next
    latching: int | None = None
    language: str = "ros2msg"  # MCAP only, as is the next: the definition's encoding. Its bytes need not be text.
    extra: tuple[tuple[str, str], ...] = ()


class Message(NamedTuple):
    channel: Channel
    time: int  # Nanoseconds, when it was recorded
    data: Bytes
    sent: tuple[int, int] | None = None  # MCAP's sequence number and time of publishing


class Definition(NamedTuple):
    """A row of a db3 file's table of message definitions."""

    type: str
    language: str
    text: str
    digest: str


class Form(NamedTuple):
    """How a bag is stored."""

    storage: str  # db3, mcap or bag (ROS 1), as the files end
    version: int = 8  # Of ROS 2's metadata. Humble reads 8, but not 9.
    compression: str = ""  # zstd by "file" or by "message", or the codec of the chunks
    custom: tuple[tuple[str, str], ...] = ()
    definitions: tuple[Definition, ...] = ()  # db3 only: those of types that no topic has, such as services

    @property
    def ros1(self) -> bool:
        return self.storage == "bag"


class Record(NamedTuple):
    """A message within one file, where channels go by number."""

    channel: int
    time: int
    data: Bytes
    sent: tuple[int, int] | None = None
