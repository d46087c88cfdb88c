"""Selects the messages of a bag that lie in the time range of --start and --end, and those that a cut would need."""

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Generator, Iterator
from typing import TYPE_CHECKING

from uw_enhance_ros.media.bags import qos
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.part import WHOLE, Part

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

_MAX_DISORDER_NS = 5 * 10**9  # Split and damaged bags are only roughly in order, so reading goes on this much longer.
_MAX_TF_STATIC_MESSAGES = 32  # /tf_static has a latched message from each publisher. Other topics keep their last one.


class Excerpt:
    """`part` is in seconds from the bag's first message. Messages are selected by the time when they were recorded."""

    def __init__(self, bag: "Bag", part: Part) -> None:
        self.share = part.share_of(bag.duration)  # The fraction of the bag's duration that is selected
        self.missed = MediaError(part.missed(bag.path, bag.duration))  # To be raised if the range holds no frame
        self._bag = bag
        self._part = part
        self._start_ns = bag.start + round(part.start * 1e9)
        self._end_ns = bag.start + round(min(part.end, bag.duration + 1) * 1e9)  # The part's end may be infinite.

    def messages(self, channels: Collection[Channel] | None = None) -> Generator[Message, None, None]:
        """Yield the messages within the range, of these channels or of all."""
        since = self._start_ns if self._part.start else None
        with contextlib.closing(self._bag.messages(channels, since)) as messages:
            if self._part == WHOLE:
                yield from messages
                return
            for message in messages:
                if message.time >= self._end_ns + _MAX_DISORDER_NS:
                    return
                if message.time < self._end_ns:
                    yield message

    def earlier(self, channels: Collection[Channel]) -> Iterator[Message]:
        """Yield the messages of these channels that come before the range."""
        if self._part.start and channels:
            with contextlib.closing(self._bag.messages(channels)) as messages:
                yield from itertools.takewhile(lambda message: message.time < self._start_ns, messages)

    def latched(self, ignored: Collection[Channel]) -> list[Message]:
        """Return the earlier messages that a subscriber would get on joining at the range's start, with that time."""
        kept: dict[Channel, deque[Message]] = {
            channel: deque(maxlen=_MAX_TF_STATIC_MESSAGES if channel.topic.endswith("tf_static") else 1)
            for channel in self._bag.counts
            if channel not in ignored and (channel.latching or qos.is_transient_local(channel.qos))
        }
        for message in self.earlier(kept):
            kept[message.channel].append(message._replace(time=self._start_ns, data=bytes(message.data)))
        return list(itertools.chain.from_iterable(kept.values()))
