"""The messages of a part of a bag."""

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Generator, Iterator
from typing import TYPE_CHECKING

from uw_enhance_ros.media.bags import metadata
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.part import WHOLE, Part

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

_DISORDER = 5 * 10**9  # Nanoseconds. Split and damaged bags are only roughly in order.
_LATCHED = 32  # Messages on a topic, as /tf_static has one from each publisher


class Excerpt:
    """`part` counts from the bag's first message, by the times of recording."""

    def __init__(self, bag: "Bag", part: Part) -> None:
        self._bag, self._part = bag, part
        self._start = bag.start + round(part.start * 1e9)
        self._end = bag.start + round(min(part.end, bag.duration + 1) * 1e9)
        self.missed = MediaError(part.missed(bag.path, bag.duration))
        self.share = part.share_of(bag.duration)

    def messages(self, channels: Collection[Channel] | None = None) -> Generator[Message, None, None]:
        with contextlib.closing(self._bag.messages(channels, self._start if self._part.start else None)) as messages:
            if self._part == WHOLE:
                yield from messages
            else:
                near = itertools.takewhile(lambda message: message.time < self._end + _DISORDER, messages)
                yield from (message for message in near if message.time < self._end)

    def earlier(self, channels: Collection[Channel]) -> Iterator[Message]:
        if self._part.start and channels:
            with contextlib.closing(self._bag.messages(channels)) as messages:
                yield from itertools.takewhile(lambda message: message.time < self._start, messages)

    def latched(self, ignored: Collection[Channel]) -> list[Message]:
        """What a subscriber that joined at the start would have got from before it, moved to the start."""
        kept: dict[Channel, deque[Message]] = {
            channel: deque(maxlen=_LATCHED if channel.topic.endswith("tf_static") else 1)
            for channel in self._bag.counts
            if channel not in ignored and (channel.latching or metadata.is_latched(channel.qos))
        }
        for message in self.earlier(kept):
            kept[message.channel].append(message._replace(time=self._start, data=bytes(message.data)))
        return list(itertools.chain.from_iterable(kept.values()))
