"""Gives each enhanced frame of a bag its camera_info."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.fields import Bytes, Header, MessageError

# A camera's info is recorded just after its image as often as just before.
_AHEAD_NANOSECONDS, _AHEAD_BYTES, _AHEAD_MESSAGES = 50_000_000, 32 << 20, 10_000


class Infos:
    """One camera_info topic. Until its first message is reached, that one serves."""

    def __init__(self, messages: Iterable[Message]) -> None:
        self._recent: deque[tuple[int, Message]] = deque(maxlen=64)
        for message in messages:
            self.add(message)
            if self._recent:
                break

    def __bool__(self) -> bool:
        return bool(self._recent)

    def add(self, message: Message) -> None:
        with contextlib.suppress(MessageError):
            header = wire.header_of(message.data, ros1=message.channel.serialization == "ros1")
            self._recent.append((header.nanoseconds, message))

    def of(self, header: Header, time: int) -> Bytes:
        """The info with this stamp, or else the last one recorded by `time`, given this stamp."""
        same = [info for stamp, info in self._recent if stamp == header.nanoseconds]
        earlier = [info for _, info in self._recent if info.time <= time] or [self._recent[0][1]]
        info = min(same, key=lambda info: abs(info.time - time)) if same else earlier[-1]
        return wire.restamped(info.data, header, ros1=info.channel.serialization == "ros1")


def noting(messages: Iterable[Message], infos: Mapping[Channel, Infos]) -> Iterator[Message]:
    """The same messages, each held back until `infos` have seen those that closely follow it."""
    waiting: deque[Message] = deque()
    held = 0
    for message in messages:
        if message.channel in infos:
            infos[message.channel].add(message)
        waiting.append(message)
        held += len(message.data)
        while waiting and (
            abs(message.time - waiting[0].time) > _AHEAD_NANOSECONDS
            or held > _AHEAD_BYTES
            or len(waiting) > _AHEAD_MESSAGES
        ):
            held -= len(waiting[0].data)
            yield waiting.popleft()
    yield from waiting
