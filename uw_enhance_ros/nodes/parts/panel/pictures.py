"""Fetches pictures from one of the enhancer's picture topics, only while someone waits for them."""

import asyncio
import contextlib
import functools
import math
import time
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from uw_enhance_ros.nodes.parts.middleware import rclpy_compat
from uw_enhance_ros.nodes.parts.panel.executor_queue import ExecutorQueue
from uw_enhance_ros.nodes.parts.panel.request_pacer import RequestPacer
from uw_enhance_ros.nodes.parts.topics import REQUEST_TOPIC

_MAX_PREVIEW_DELAY_S = 1.5  # A preview that comes later than this after its request may be that old, and is dropped.


class Picture(NamedTuple):
    data: bytes  # A JPEG or PNG file, with the raw frame on the left and the enhanced one on the right
    received_s: float  # On the steady clock


_NO_PICTURE = Picture(b"", -math.inf)


class PictureSubscriber:
    """Requests pictures on `ENHANCER/NAME/request` and receives them on `ENHANCER/NAME`, for the coroutines of `loop`.

    A request is a Header with this subscriber's ID and its steady time. The picture comes back with that header. A
    picture that `is_live` is sent best-effort, because a newer one serves better than a repair.
    """

    def __init__(
        self, node: Node, name: str, executor: ExecutorQueue, loop: asyncio.AbstractEventLoop, *, is_live: bool
    ) -> None:
        self._node = node
        self._name = name
        self._executor = executor
        self._loop = loop
        self._is_live = is_live
        self._id = uuid.uuid4().hex
        self._topic = ""
        self._subscription: Any = None
        self._request_publisher: Any = None
        self._pacer = RequestPacer(may_be_lost=is_live)
        self._newest = _NO_PICTURE
        self._arrived = asyncio.Event()
        self.users = 0

    def connect(self, enhancer: str) -> None:
        """Take the pictures of the node with this full name from now on. Call this in the executor."""
        self._topic = f"{enhancer}/{self._name}"
        if self._request_publisher:
            self._node.destroy_publisher(self._request_publisher)
        self._request_publisher = self._node.create_publisher(Header, f"{self._topic}/{REQUEST_TOPIC}", 1)
        self._unsubscribe()
        self._update()

    @contextlib.contextmanager
    def subscribed(self) -> Iterator[None]:
        """Keep the subscription alive for the length of the block."""
        self.users += 1
        self._executor.submit(self._update)
        try:
            yield
        finally:
            self.users -= 1
            if not self.users:
                self._newest, self._pacer = _NO_PICTURE, RequestPacer(may_be_lost=self._is_live)
            self._executor.submit(self._update)

    async def next(self, after_s: float, timeout_s: float) -> Picture | None:
        """Return the newest picture, as soon as one was received later than `after_s`; or None after the timeout."""
        deadline_s = time.monotonic() + timeout_s
        while self._newest.received_s <= after_s:
            now_ns = time.monotonic_ns()
            now_s = now_ns / 1e9
            if now_s >= deadline_s:
                return None
            if now_s >= self._pacer.due_s:
                self._pacer.on_request(now_s)
                self._executor.submit(functools.partial(self._request, now_ns))
            self._arrived.clear()
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._arrived.wait(), min(deadline_s, self._pacer.due_s) - now_s)
        return self._newest

    def _request(self, now_ns: int) -> None:
        if self._request_publisher:
            request = Header(frame_id=self._id)
            request.stamp.sec, request.stamp.nanosec = divmod(now_ns, 10**9)
            self._request_publisher.publish(request)

    def _update(self) -> None:
        if not self.users:
            self._unsubscribe()
        elif self._topic and not self._subscription:
            reliability = ReliabilityPolicy.BEST_EFFORT if self._is_live else ReliabilityPolicy.RELIABLE
            self._subscription = self._node.create_subscription(
                CompressedImage,
                self._topic,
                self._on_message,
                QoSProfile(depth=1, reliability=reliability),
                event_callbacks=rclpy_compat.no_event_callbacks(),
            )

    def _unsubscribe(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
            rclpy_compat.forget_destroyed_entities(self._node)

    def _on_message(self, message: CompressedImage) -> None:
        with contextlib.suppress(RuntimeError):  # The loop is closed, because the node is being destroyed.
            self._loop.call_soon_threadsafe(self._store, message)

    def _store(self, message: CompressedImage) -> None:
        if message.header.frame_id != self._id:  # It is for another panel, so its age is not known.
            return
        now_s = time.monotonic()
        requested_s = (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec) / 1e9
        self._pacer.on_answer(requested_s, now_s)
        if not (self._is_live and now_s - requested_s > _MAX_PREVIEW_DELAY_S):
            self._newest = Picture(bytes(message.data), now_s)
        self._arrived.set()
