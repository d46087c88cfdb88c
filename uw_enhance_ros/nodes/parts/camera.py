"""One camera's frames coming in, and what is wrong with their arrival."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import CompressedImage, Image

from uw_enhance_ros import transport
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.fields import Picture, quoted
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.calibration import Calibration
from uw_enhance_ros.nodes.parts.health import SILENCE, Finding, Level, Pulse
from uw_enhance_ros.nodes.parts.listener import DEPTH, Listener
from uw_enhance_ros.nodes.parts.loss import Losses
from uw_enhance_ros.settings import REPLAY_QUEUE

_TRANSPORTS = {"raw": Image, "compressed": CompressedImage}
_REPLAY_SILENCE = 10.0  # Seconds
_MIXED, _TURNS = 8.0, 8  # Seconds, and frames, within which a camera's rival would have been back


class Camera:
    """`prefix` is empty, or `left/` or `right/`. `on_image` gets each serialized image."""

    def __init__(self, node: Node, prefix: str, on_image: Callable[[bytes], None], *, replay: bool) -> None:
        self._node, self._name, self._transport = node, prefix + "image", "raw"
        compressed = topics.compressed_of(node, self._name)
        # Some drivers publish CompressedImage under the bare name.
        self._topics = {"raw": [self._name], "compressed": [compressed, self._name, compressed]}
        middleware = get_rmw_implementation_identifier()
        self._cure = transport.cure_for_loss(middleware)
        self._losses = Losses(told=transport.reports_loss(middleware))
        self._frame_ids: deque[bytes] = deque(maxlen=_TURNS)  # Each differs from the one before.
        self._mixed, self._mixed_until, self._since_mixed = "", 0.0, 0
        self.pulse, self.is_silent = Pulse(), False
        self._replay = replay
        self.images = Listener(node, on_image, raw=True, depth=REPLAY_QUEUE if replay else DEPTH)
        self.calibration = Calibration(node, prefix, self._losses.info, REPLAY_QUEUE * replay)

    def follow(self, image_transport: str) -> None:
        self._transport, before = image_transport, self.images.changed_at
        self.images.follow(_TRANSPORTS[image_transport], *self._topics[image_transport])
        if self.images.changed_at != before:  # What another subscription lost says nothing of this one.
            self._losses.forget()
        if not self.images.publishers:
            self.pulse.interrupt()
        self.calibration.follow()

    def close(self) -> None:
        self.images.close()
        self.calibration.listener.close()

    def read(self, serialized: bytes) -> Picture:
        self.pulse.beat()
        message = wire.read(serialized, compressed=self._transport == "compressed")
        self._losses.image(message.header.seconds)
        self._watch(message.header.frame_id)
        return message

    @property
    def is_mixed(self) -> bool:
        """Whether several cameras take turns on the topic."""
        return bool(self._mixed) and (time.monotonic() < self._mixed_until or self._since_mixed < _TURNS)

    def report(self, timeout: float) -> tuple[int, list[Finding]]:
        """The frames that are known to be lost since the last call, and the findings. Call it once a second."""
        lost, topic = self.images.lost(), self.images.topic
        share = self._losses.share(lost)
        waiting = bool(self.images.publishers) and not share and not self.images.obstacle
        silence = self.pulse.silence(timeout, may_be_slow=waiting)
        if self._replay and not (timeout and self.pulse.seen) and not share:
            # A player is slow to start and to end, and may be held. In its bag, the camera may come on late.
            silence *= silence > _REPLAY_SILENCE and (self.pulse.seen or not waiting)
        self.is_silent = bool(silence)
        if silence:
            level = Level.ERROR if self.pulse.seen else Level.WARN
            return lost, [Finding(level, f"No frames on {topic} for {silence:.0f} s. {self._why_silent(lost)}")]
        findings = []
        if share and self._losses.told:
            findings.append(f"{share:.0%} of the frames on {topic} are lost on the way. {self._cure}")
        elif share:
            findings.append(
                f"Gaps in the stamps suggest that {share:.0%} of the frames on {topic} are lost on the way. That is a "
                f"guess: the camera may skip them itself. {self._cure}"
            )
        if self.is_mixed:
            findings.append(
                f"Frames of several cameras take turns on {topic}: {self._mixed}. Give each camera a topic and an "
                "enhancer of its own."
            )
        others = self.calibration.findings() if self.pulse.seen and not self.is_mixed else []
        return lost, [*(Finding(Level.WARN, text) for text in findings), *others]

    def _watch(self, frame_id: bytes) -> None:
        """One change of the frame id is a new camera, and some drivers count in it. Only a return is a mixture."""
        self._since_mixed += 1
        if not self._frame_ids or frame_id != self._frame_ids[-1]:
            if frame_id in self._frame_ids:
                names = sorted({quoted(name.decode(errors="replace")) for name in (frame_id, self._frame_ids[-1])})
                self._mixed, self._mixed_until, self._since_mixed = " and ".join(names), time.monotonic() + _MIXED, 0
            elif self._frame_ids:
                self.calibration.forget(self._frame_ids[-1].decode(errors="replace"))
            self._frame_ids.append(frame_id)

    def _why_silent(self, lost: int) -> str:
        images, existing = self.images, topics.published(self._node, *_TRANSPORTS.values())
        listed = f"Image topics that exist: {topics.listed(existing)}."
        if images.obstacle:
            return images.obstacle
        if images.publishers and lost:
            return f"They are sent, but lost on the way. {self._cure}"
        if images.publishers and self.calibration.pulse.within(SILENCE):
            return (
                f"Its camera_info does arrive, so as a guess they are lost on the way. {self._cure} For a camera that "
                "is this slow, raise frame_timeout."
            )
        if images.publishers:
            return (
                f"It has a publisher, {images.publishers[0].node_name}. As a guess, its camera has stopped or its "
                f"replay is paused: start that again. For a camera that is this slow, raise frame_timeout. {listed}"
            )
        for other, kind in _TRANSPORTS.items():
            fitting = topics.published(self._node, kind) if other != self._transport else []
            for topic in set(fitting).intersection(map(self._node.resolve_topic_name, self._topics[other])):
                return f"{topic} carries {topics.type_name(kind)}: set image_transport to {other}."
        if images.other_types:
            types = " and ".join(images.other_types)
            return f"It carries {types}, which this node cannot take. Remap {self._name}. {listed}"
        compressed = self._transport == "raw" and any(name.endswith("/compressed") for name in existing)
        hint = " For a compressed one, also set image_transport to compressed." * compressed
        return f"{listed} Start the camera, or remap {self._name} to its topic.{hint}"


def topics_of(cameras: Sequence[Camera]) -> str:
    return " and ".join(camera.images.topic for camera in cameras)
