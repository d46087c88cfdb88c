"""Plays one camera of a bag, at the pace that it was recorded at."""

import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE, Source
from uw_enhance_ros.media.bags import cameras, open_bag
from uw_enhance_ros.media.bags.frames import Frames, Taken, fields_of
from uw_enhance_ros.media.bags.model import Message
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.encoder import Output, to_image
from uw_enhance_ros.messages.fields import Packet
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.base import BaseNode

DEPTH = REPLAY_QUEUE
_TICK = 0.02  # Seconds between two /clock messages, at most.
_SETTLING = 2.0  # Seconds for a first listener to find its own. DDS discovery can take an announcement, 1 s.
_LAG = 0.1  # Seconds of delay that are made up for. More would go out as a burst.


class BagPlayer:
    """Starts once someone listens. Video goes out decoded, and so do compressed frames while someone listens."""

    def __init__(self, node: BaseNode, path: Path, settings: Callable[[], Source], images: Any, infos: Any) -> None:
        self._logger, self._settings, self._images, self._infos = node.get_logger(), settings, images, infos
        self._journal, self._stopped, self._frames = node.journal, threading.Event(), Frames(Decoding())
        with contextlib.ExitStack() as stack:
            self._bag = stack.enter_context(open_bag(path))
            self._camera = cameras.one(self._bag, settings().topic, Decoding())
            self._compressed = self._camera.compressed and topics.advertise(
                node, CompressedImage, topics.below(node, "image"), DEPTH
            )
            self._clock = settings().publish_clock and node.create_publisher(Clock, "/clock", 10)
            self.close = stack.pop_all().close
        for note in self._bag.notes:
            self._logger.warning(note)

    def stop(self) -> None:
        self._stopped.set()

    def play(self) -> None:
        """Returns at the end, or when stopped."""
        while not any(out and out.get_subscription_count() for out in (self._images, self._compressed)):
            self._logger.info(f"{self._camera.topic} starts once someone subscribes.", once=True)
            if self._stopped.wait(_TICK):
                return
        self._stopped.wait(_SETTLING)
        interval = self._once(0.0)
        while self._settings().loop and not self._stopped.is_set():
            interval = self._once(interval)

    def _once(self, pause: float) -> float:
        """One pass, after `pause`. Returns the seconds between its frames."""
        started = due = time.monotonic() + pause
        before = None
        with contextlib.closing(self._bag.messages(self._camera.images + self._camera.infos)) as messages:
            for message in messages:
                held = self._hold()
                started, due = started + held, due + held
                settings, is_image = self._settings(), message.channel in self._camera.images
                before = message.time if before is None else before
                seconds = is_image / settings.rate if settings.rate else max(0, message.time - before) / 1e9
                due = max(due + seconds / settings.speed, time.monotonic() - _LAG)
                if not self._wait(due, seconds / settings.speed, before, message.time):
                    break
                before = message.time
                try:
                    self._publish(message) if is_image else self._infos.publish(cameras.info_as_cdr(message))
                except Exception as error:  # One damaged message must not end the replay.
                    self._journal.note(f"Left out a message. {error}", 1)
        self._publish_decoded(self._frames.flush())
        return max((due - started) / self._camera.frames, _TICK)

    def _hold(self) -> float:
        """Returns the seconds for which it was paused."""
        since = until = time.monotonic()
        while self._settings().paused and not self._stopped.wait(_TICK):
            until = time.monotonic()
        return until - since

    def _wait(self, due: float, length: float, start: int, end: int) -> bool:
        """Move the clock from `start` to `end` over `length` seconds that end at `due`. False if stopped."""
        while True:
            left = max(0.0, due - time.monotonic())
            if self._clock and left <= length:
                seconds, nanoseconds = divmod(end - round((end - start) * left / length) if left else end, 10**9)
                self._clock.publish(Clock(clock=Time(sec=seconds % 2**31, nanosec=nanoseconds)))
            if self._stopped.wait(min(left, _TICK)) or not left:
                return not self._stopped.is_set()

    def _publish(self, message: Message) -> None:
        fields = fields_of(message)
        if not isinstance(fields, Packet):
            (self._compressed or self._images).publish(wire.write(fields))
        if isinstance(fields, Packet) or (self._compressed and self._images.get_subscription_count()):
            self._publish_decoded(self._frames.add(message))

    def _publish_decoded(self, frames: list[Taken]) -> None:
        for taken in frames:
            if taken.frame is None:
                self._journal.note(f"Left out a frame. {taken.problem}", 1)
            elif not self._stopped.is_set():
                self._images.publish(wire.write(to_image(taken.fields.header, taken.frame, Output())))
