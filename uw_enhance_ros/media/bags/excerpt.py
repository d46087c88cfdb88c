"""Selects the messages of a bag that lie in the time range of --start and --end, and those that a cut would need."""

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Generator, Iterator
from typing import TYPE_CHECKING

from uw_enhance_ros.media.bags import qos
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.time_range import WHOLE_RECORDING, TimeRange

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

_MAX_DISORDER_NS = 5 * 10**9  # Split and damaged bags are only roughly in order, so reading goes on this much longer.
_MAX_TF_STATIC_MESSAGES = 32  # /tf_static has a latched message from each publisher. Other topics keep their last one.


class Excerpt:
    """The range is in seconds from the bag's first message. Messages are selected by when they were recorded."""

    def __init__(self, bag: "Bag", time_range: TimeRange) -> None:
        self.fraction = time_range.fraction_of(bag.duration)  # The fraction of the bag's duration that is selected
        # The caller raises this if it finds no frame in the range.
        self.no_frames_error = MediaError(time_range.no_frames_message(bag.path, bag.duration))
        self._bag = bag
        self._time_range = time_range
        self._start_ns = bag.start + round(time_range.start * 1e9)
        end_s = min(time_range.end, bag.duration + 1)  # The range's end may be infinite.
        self._end_ns = bag.start + round(end_s * 1e9)

    def messages(self, channels: Collection[Channel] | None = None) -> Generator[Message, None, None]:
        """Yield the messages within the range, of these channels or of all."""
        since = self._start_ns if self._time_range.start else None
        with contextlib.closing(self._bag.messages(channels, since)) as messages:
            if self._time_range == WHOLE_RECORDING:
                yield from messages
                return
            for message in messages:
                if message.time >= self._end_ns + _MAX_DISORDER_NS:
                    return
                if message.time < self._end_ns:
                    yield message

    def earlier(self, channels: Collection[Channel]) -> Iterator[Message]:
        """Yield the messages of these channels that come before the range."""
        if self._time_range.start and channels:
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
