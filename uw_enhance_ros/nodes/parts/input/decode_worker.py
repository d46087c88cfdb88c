"""Decodes every packet of a live video, in a thread and in their order."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import Frame, MessageError, Packet
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import WINDOW, Finding, Health, Level

DEPTH = 64  # Packets that DDS keeps. None may be overwritten, and they are small.
DAMAGED = (
    "Video packets were lost or damaged, so the picture is smeared until the next key frame. Check the link from "
    "the camera, or lower its bit rate."
)
_MOST_WAITING, _MOST_DELAY = 256, 0.5  # Packets, and seconds
_BEHIND = "Decoding cannot keep up, and skips to key frames. Lower the camera's resolution or rate."


class _Job(NamedTuple):
    packet: Packet
    contents: bitstream.Contents
    whole: bool
    tag: Any
    arrived: float


class Feed:
    """`on_result` gets each picture's tag, and its frame or error. It counts what it receives and what it skips.

    Unless it is `patient`, it skips to a key frame instead of falling behind.
    """

    def __init__(
        self,
        node: BaseNode,
        health: Health,
        on_result: Callable[[Any, Frame | MessageError], None],
        *,
        patient: bool = False,
    ) -> None:
        video.require()
        self._health, self._on_result, self._patient = health, on_result, patient
        self._decoder: Any = None
        self._skipping, self._skipped_at, self._ready_at = False, -math.inf, 0.0
        self._worker = node.worker("decoding", self._decode, _MOST_WAITING)
        self._worker.offer(None)

    def offer(self, packet: Packet, tag: Any = None, *, whole: bool = True) -> None:
        """A packet is not `whole` if data was lost in or before it."""
        contents = bitstream.Contents(picture=True, entry=False)  # The decoder says what is wrong with it.
        with contextlib.suppress(MessageError):
            contents = bitstream.contents(packet.data, bitstream.codec_of(packet))
        self._health.count("received", contents.picture)
        if self._worker.offer(_Job(packet, contents, whole, tag, time.monotonic())):
            self._health.count("dropped")

    @property
    def backlog(self) -> int:
        """Packets that wait to be decoded."""
        return self._worker.waiting

    def close(self) -> None:
        """No result comes after this."""
        self._health.count("dropped", self._worker.close() + (self._decoder.held if self._decoder else 0))

    def findings(self) -> list[Finding]:
        return [Finding(Level.WARN, _BEHIND)] if time.monotonic() < self._skipped_at + WINDOW else []

    def _decode(self, job: _Job | None) -> None:
        if not job:  # Loading FFmpeg takes a while, for which neither the executor nor the first packets are to blame.
            from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

            self._decoder, self._ready_at = LiveDecoder(), time.monotonic()
            return
        if job.contents.picture:
            late = not self._patient and time.monotonic() > max(job.arrived, self._ready_at) + _MOST_DELAY
            self._skipping = not job.contents.entry and (late or self._skipping)
            if self._skipping:
                self._skipped_at = time.monotonic()
                self._health.count("dropped")
                return
        for tag, result in self._decoder.decode(job.packet, job.tag, whole=job.whole):
            self._on_result(tag, result)
