"""One camera as the enhancer takes it: by any transport, and with its camera_info."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from rclpy.node import Node

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.fields import Packet, Picture, quoted
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.health import SILENCE, Finding, Level
from uw_enhance_ros.nodes.parts.input import decode_worker, message_types
from uw_enhance_ros.nodes.parts.input.calibration import Calibration
from uw_enhance_ros.nodes.parts.input.image_subscriber import Inlet
from uw_enhance_ros.nodes.parts.input.subscription import DEPTH

_MIXED, _TURNS = 8.0, 8  # Seconds, and frames, within which a camera's rival would have been back


class Camera(Inlet):
    """`prefix` is empty, or `left/` or `right/`. `on_image` gets each serialized message, for `read`."""

    _OVER_A_NETWORK = "take its compressed topic (image_transport compressed)."

    def __init__(self, node: Node, prefix: str, on_image: Callable[[bytes], None], *, replay: bool) -> None:
        super().__init__(node, prefix + "image", on_image, replay=replay)
        self.transport = "raw"
        own = {name: topics.below(node, self._name, name) for name in message_types.TYPES if name != "raw"}
        # Some drivers publish these under the bare name.
        self._topics = {"raw": [self._name]} | {name: [topic, self._name, topic] for name, topic in own.items()}
        self._frame_ids: deque[bytes] = deque(maxlen=_TURNS)  # Each differs from the one before.
        self._mixed, self._mixed_until, self._since_mixed = "", 0.0, 0
        self.calibration = Calibration(node, prefix, self._losses.info, REPLAY_QUEUE * replay)

    def follow(self) -> None:
        self.transport = name = self._node.get_parameter("image_transport").value
        depth = decode_worker.DEPTH if name != "raw" else REPLAY_QUEUE if self._replay else DEPTH
        self._follow(message_types.message_class(name), self._topics[name], depth)
        self.calibration.follow()

    def close(self) -> None:
        super().close()
        self.calibration.listener.close()

    def read(self, serialized: bytes) -> Picture | Packet:
        self.pulse.beat()
        message = wire.read_any(serialized, self.transport)
        self.note(message.header)
        self._watch(message.header.frame_id)
        return message

    @property
    def is_mixed(self) -> bool:
        """Whether several cameras take turns on the topic."""
        return bool(self._mixed) and (time.monotonic() < self._mixed_until or self._since_mixed < _TURNS)

    def report(self, timeout: float) -> tuple[int, list[Finding]]:
        lost, findings = super().report(timeout)
        if self.is_silent:
            return lost, findings
        if self.is_mixed:
            text = (
                f"Frames of several cameras take turns on {self.images.topic}: {self._mixed}. Give each camera a "
                "topic and an enhancer of its own."
            )
            return lost, [*findings, Finding(Level.WARN, text)]
        return lost, findings + (self.calibration.findings() if self.pulse.seen else [])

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

    def _guess(self) -> str:
        if self.images.publishers:
            return self.calibration.pulse.within(SILENCE) * (
                f"Its camera_info does arrive, so as a guess they are lost on the way. {self._cure} For a camera that "
                "is this slow, raise frame_timeout."
            )
        for other, kind in message_types.TYPES.items():
            fitting = topics.published(self._node, kind) if other != self.transport else []
            for topic in set(fitting).intersection(map(self._node.resolve_topic_name, self._topics[other])):
                return f"{topic} carries {kind}: set image_transport to {other}."
        return ""

    def _existing(self) -> tuple[list[str], str]:
        existing = topics.published(self._node, *message_types.TYPES.values())
        others = [name for name in message_types.TYPES if name != self.transport]
        ends = [name for name in others if any(topic.endswith(f"/{name}") for topic in existing)]
        return existing, "".join(f" For a {name} one, also set image_transport to {name}." for name in ends)


def topics_of(cameras: Sequence[Camera]) -> str:
    return " and ".join(camera.images.topic for camera in cameras)
