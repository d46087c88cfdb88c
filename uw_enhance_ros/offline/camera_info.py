"""Finds the camera_info message that belongs to each frame of a bag, so that it can go beside the enhanced frame."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.fields import Bytes, Header, MessageError

_HISTORY_LENGTH = 64  # Messages
# A frame's camera_info is recorded just after it as often as just before it, so the bag is read a little ahead.
_LOOKAHEAD_NS = 50_000_000
_MAX_LOOKAHEAD_BYTES = 32 << 20
_MAX_LOOKAHEAD_MESSAGES = 10_000


class _StampedInfo(NamedTuple):
    stamp_ns: int  # From the message's header
    message: Message


class CameraInfoHistory:
    """The most recent messages of one camera_info topic."""

    def __init__(self, messages: Iterable[Message]) -> None:
        """Takes the first readable one of the topic's `messages`. It serves the frames that were recorded before it."""
        self._infos: deque[_StampedInfo] = deque(maxlen=_HISTORY_LENGTH)
        for message in messages:
            self.add(message)
            if self._infos:
                break

    @property
    def is_empty(self) -> bool:
        return not self._infos

    def add(self, message: Message) -> None:
        """Remembers a message, unless its header cannot be read."""
        with contextlib.suppress(MessageError):
            header = serialization.deserialize_header(message.data, ros1=message.channel.serialization == "ros1")
            self._infos.append(_StampedInfo(header.nanoseconds, message))

    def serialized_for(self, header: Header, recorded_ns: int) -> Bytes:
        """Returns the camera_info for a frame with this header and time of recording, with the frame's stamp.

        It is the message with the same stamp if there is one, and otherwise the last that was recorded by then.
        """
        same_stamp = [info.message for info in self._infos if info.stamp_ns == header.nanoseconds]
        earlier = [info.message for info in self._infos if info.message.time <= recorded_ns]
        if same_stamp:
            chosen = min(same_stamp, key=lambda message: abs(message.time - recorded_ns))
        elif earlier:
            chosen = earlier[-1]
        else:
            chosen = self._infos[0].message
        return serialization.with_stamp(chosen.data, header, ros1=chosen.channel.serialization == "ros1")


def with_info_lookahead(
    messages: Iterable[Message], histories: Mapping[Channel, CameraInfoHistory]
) -> Iterator[Message]:
    """Yields the same messages, each only after the camera_info that closely follows it is in its history."""
    delayed: deque[Message] = deque()
    delayed_bytes = 0
    for message in messages:
        if message.channel in histories:
            histories[message.channel].add(message)
        delayed.append(message)
        delayed_bytes += len(message.data)
        while delayed and (
            abs(message.time - delayed[0].time) > _LOOKAHEAD_NS
            or delayed_bytes > _MAX_LOOKAHEAD_BYTES
            or len(delayed) > _MAX_LOOKAHEAD_MESSAGES
        ):
            delayed_bytes -= len(delayed[0].data)
            yield delayed.popleft()
    yield from delayed
