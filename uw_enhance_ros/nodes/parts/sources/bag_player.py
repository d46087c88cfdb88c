"""Plays one camera of a bag at its recorded rate, for source_node. It needs no rosbag2, and reads damaged bags too."""

import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE, Source
from uw_enhance_ros.media.bags import cameras, open_bag
from uw_enhance_ros.media.bags.frames import CameraDecoder, DecodedMessage, deserialize_message
from uw_enhance_ros.media.bags.model import Message
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.encoder import EncoderSettings, to_image
from uw_enhance_ros.messages.fields import VideoPacket
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.throttled_logger import ThrottledLogger
from uw_enhance_ros.nodes.parts.middleware import qos
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessPublisher

_POLL_INTERVAL_S = 0.02  # The longest sleep, and so the longest time between two /clock messages
# After the first subscriber appears, playing waits this long so that it can discover its own subscribers in turn.
# DDS discovery can take one announcement period, which is 1 s with our profile.
_DISCOVERY_DELAY_S = 2.0
_MAX_CATCH_UP_S = 0.1  # The most delay that is made up for. Catching up on more would send a burst of frames.


class BagPlayer:
    """Starts playing once someone subscribes. Raises MediaError if the bag or its camera cannot be opened.

    Raw frames go to `image_publisher`, and so does video, decoded. JPEG and PNG frames go out unchanged on
    `image/compressed`, and are also decoded while `image_publisher` has a subscriber. `get_settings` returns the
    current parameters, so that the speed, the pause and the loop can be changed while it plays.
    """

    def __init__(
        self,
        node: Node,
        path: Path,
        get_settings: Callable[[], Source],
        image_publisher: IntraProcessPublisher,
        info_publisher: Any,
        fault_log: ThrottledLogger,
    ) -> None:
        self._logger = node.get_logger()
        self._get_settings = get_settings
        self._image_publisher = image_publisher
        self._info_publisher = info_publisher
        self._fault_log = fault_log
        self._stop_requested = threading.Event()
        self._decoder = CameraDecoder(DecoderSettings())
        self._compressed_publisher = None
        self._clock_publisher = None
        with contextlib.ExitStack() as stack:
            self._bag = stack.enter_context(open_bag(path))
            self._camera, _ = cameras.choose_camera(self._bag, get_settings().topic, DecoderSettings())
            if self._camera.is_compressed_image:
                topic = topics.transport_topic(node, "image", cameras.still_transport(self._camera.topic))
                self._compressed_publisher = qos.create_publisher(
                    node, CompressedImage, topic, REPLAY_QUEUE, replay=True
                )
            if get_settings().publish_clock:
                self._clock_publisher = node.create_publisher(Clock, "/clock", 10)
            self._open_files = stack.pop_all()
        for note in self._bag.notes:
            self._logger.warning(note)

    def stop(self) -> None:
        """Make `play` return soon. Any thread may call this."""
        self._stop_requested.set()

    def close(self) -> None:
        """Close the bag, once `play` has returned."""
        self._open_files.close()

    def play(self) -> None:
        """Play until the bag ends without `loop`, or until `stop` is called."""
        publishers = [each for each in (self._image_publisher, self._compressed_publisher) if each]
        while not any(publisher.get_subscription_count() for publisher in publishers):
            self._logger.info(f"{self._camera.topic} starts once someone subscribes.", once=True)
            if self._stop_requested.wait(_POLL_INTERVAL_S):
                return
        self._stop_requested.wait(_DISCOVERY_DELAY_S)
        frame_period_s = self._play_once(delay_s=0.0)
        while self._get_settings().loop and not self._stop_requested.is_set():
            frame_period_s = self._play_once(delay_s=frame_period_s)

    def _play_once(self, delay_s: float) -> float:
        """Play the bag from its start, after `delay_s`. Return the mean time between its frames, in seconds."""
        started_s = due_s = time.monotonic() + delay_s
        previous_ns = None  # The bag's time of the message before
        with contextlib.closing(
            self._bag.messages(self._camera.image_channels + self._camera.info_channels)
        ) as messages:
            for message in messages:
                paused_s = self._wait_while_paused()
                started_s += paused_s
                due_s += paused_s
                if previous_ns is None:
                    previous_ns = message.time
                is_image = message.channel in self._camera.image_channels
                interval_s = self._interval_s(message.time - previous_ns, is_image=is_image)
                due_s = max(due_s + interval_s, time.monotonic() - _MAX_CATCH_UP_S)
                self._wait_until(due_s, interval_s, previous_ns, message.time)
                if self._stop_requested.is_set():
                    break
                previous_ns = message.time
                try:
                    if is_image:
                        self._publish_image(message)
                    else:
                        self._info_publisher.publish(cameras.info_as_cdr(message))
                except Exception as error:  # One damaged message must not end the replay.
                    self._fault_log.log(f"Left out a message. {error}", 1)
        self._publish_decoded(self._decoder.flush())
        return max((due_s - started_s) / self._camera.frame_count, _POLL_INTERVAL_S)

    def _interval_s(self, recorded_interval_ns: int, *, is_image: bool) -> float:
        """Return how long to wait before a message. A fixed `source_rate` replaces the recorded timing."""
        settings = self._get_settings()
        if not settings.source_rate:
            return max(0, recorded_interval_ns) / 1e9 / settings.speed
        return 1 / settings.source_rate / settings.speed if is_image else 0.0

    def _wait_while_paused(self) -> float:
        """Return the seconds spent waiting."""
        since_s = until_s = time.monotonic()
        while self._get_settings().paused and not self._stop_requested.wait(_POLL_INTERVAL_S):
            until_s = time.monotonic()
        return until_s - since_s

    def _wait_until(self, due_s: float, interval_s: float, start_ns: int, end_ns: int) -> None:
        """Sleep until `due_s` on the steady clock, or until stopped.

        During the last `interval_s` of the wait, /clock runs evenly from the bag's time `start_ns` to `end_ns`.
        """
        while True:
            remaining_s = max(0.0, due_s - time.monotonic())
            if self._clock_publisher and remaining_s <= interval_s:
                remaining_ns = round((end_ns - start_ns) * remaining_s / interval_s) if remaining_s else 0
                sec, nanosec = divmod(end_ns - remaining_ns, 10**9)
                self._clock_publisher.publish(Clock(clock=Time(sec=sec % 2**31, nanosec=nanosec)))  # sec is an int32.
            if self._stop_requested.wait(min(remaining_s, _POLL_INTERVAL_S)) or not remaining_s:
                return

    def _publish_image(self, message: Message) -> None:
        fields = deserialize_message(message)
        if isinstance(fields, VideoPacket):
            self._publish_decoded(self._decoder.add(message))
        elif self._compressed_publisher:
            self._compressed_publisher.publish(serialization.serialize_image(fields))
            if self._image_publisher.get_subscription_count():
                self._publish_decoded(self._decoder.add(message))
        else:
            self._image_publisher.publish(fields)

    def _publish_decoded(self, results: list[DecodedMessage]) -> None:
        for result in results:
            if result.frame is None:
                self._fault_log.log(f"Left out a frame. {result.problem}", 1)
            elif not self._stop_requested.is_set():
                self._image_publisher.publish(to_image(result.fields.header, result.frame, EncoderSettings()))
