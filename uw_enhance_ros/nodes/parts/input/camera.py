"""The enhancer's input from one camera: its images, by any image transport, and its camera_info."""

from collections.abc import Callable, Sequence

from rclpy.node import Node

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.fields import ImageMessage, VideoPacket
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import MIN_TIMEOUT_S
from uw_enhance_ros.nodes.parts.input.camera_info import CameraInfoSubscriber
from uw_enhance_ros.nodes.parts.input.frame_ids import FrameIdMonitor
from uw_enhance_ros.nodes.parts.input.image_subscriber import ImageSubscriber, OnImage
from uw_enhance_ros.nodes.parts.input.message_types import MESSAGE_TYPES, message_class
from uw_enhance_ros.nodes.parts.middleware import qos

# The DDS queue for compressed messages. They are small, and one overwritten video packet would spoil the next frames.
_COMPRESSED_DEPTH = 64


class CameraSubscriber(ImageSubscriber):
    """Subscribes to `PREFIXimage` and its camera_info, as image_transport's class of the same name does.

    Args:
        prefix: Empty for a single camera, and `left/` or `right/` for a stereo pair.
        get_transport: Returns the current value of the `image_transport` parameter.
        on_image: Gets each message, and must pass it to `parse`.
        replay: Whether the frames come from a bag.
        intra_process: Whether publishers in this process may hand over their frames.
    """

    _ADVICE_OVER_A_NETWORK = "take its compressed topic (image_transport compressed)."

    def __init__(
        self,
        node: Node,
        prefix: str,
        get_transport: Callable[[], str],
        on_image: OnImage,
        *,
        replay: bool,
        intra_process: bool = False,
    ) -> None:
        super().__init__(node, prefix + "image", on_image, replay=replay, intra_process=intra_process)
        self._get_transport = get_transport
        self._transport = "raw"  # That of the current subscription
        self._transport_topics = {
            name: self._name if name == "raw" else topics.transport_topic(node, self._name, name)
            for name in MESSAGE_TYPES
        }
        self._frame_ids = FrameIdMonitor()
        self.camera_info = CameraInfoSubscriber(
            node, prefix, self._loss_estimator.add_camera_info, replay=replay, intra_process=intra_process
        )

    @property
    def has_several_cameras(self) -> bool:
        """Whether several cameras take turns on the topic."""
        return bool(self._frame_ids.alternating_cameras)

    def update(self) -> None:
        self._transport = self._get_transport()
        topic = self._transport_topics[self._transport]
        if self._transport == "raw":
            self._subscription.depth = REPLAY_QUEUE if self._replay else qos.SUBSCRIPTION_DEPTH
            self._update(message_class("raw"), topic)
        else:
            self._subscription.depth = _COMPRESSED_DEPTH
            # Some drivers publish compressed messages on the base topic itself.
            self._update(message_class(self._transport), topic, candidates=[topic, self._name])
        self.camera_info.update()

    def close(self) -> None:
        super().close()
        self.camera_info.close()

    def parse(self, received: bytes | ImageMessage) -> ImageMessage | VideoPacket:
        """Return the fields of a received message, without decoding its pixels. Raises MessageError."""
        message = serialization.deserialize(received, self._transport) if isinstance(received, bytes) else received
        self.record_header(message.header)
        replaced_camera = self._frame_ids.add(message.header.frame_id)
        if replaced_camera is not None:
            self.camera_info.forget_camera(replaced_camera)
        return message

    def report(self, timeout_s: float) -> tuple[int, list[Finding]]:
        lost, findings = super().report(timeout_s)
        if self.has_timed_out:
            return lost, findings
        if cameras := self._frame_ids.alternating_cameras:
            text = (
                f"Frames of several cameras take turns on {self.topic}: {cameras}. Give each camera a topic and an "
                "enhancer of its own."
            )
            findings.append(Finding(Level.WARN, text))
        elif self.watchdog.was_fed:
            findings += self.camera_info.findings()
        return lost, findings

    def _specific_explanation(self) -> str:
        if self._subscription.publishers:
            if not self.camera_info.watchdog.was_fed_within(MIN_TIMEOUT_S):
                return ""
            return (
                f"Its camera_info does arrive, so as a guess they are lost on the way. {self._advice_on_loss} For a "
                "camera that is this slow, raise frame_timeout."
            )
        for transport in self._other_transports():
            type_name = MESSAGE_TYPES[transport]
            published = topics.published_by_others(self._node, type_name)
            for topic in map(self._node.resolve_topic_name, (self._transport_topics[transport], self._name)):
                if topic in published:
                    return f"{topic} carries {type_name}: set image_transport to {transport}."
        return ""

    def _usable_topics(self) -> tuple[list[str], str]:
        usable = topics.published_by_others(self._node, *MESSAGE_TYPES.values())
        hint = ""
        for transport in self._other_transports():
            if any(topic.endswith(f"/{transport}") for topic in usable):
                hint += f" For a {transport} one, also set image_transport to {transport}."
        return usable, hint

    def _other_transports(self) -> list[str]:
        return [transport for transport in MESSAGE_TYPES if transport != self._transport]


def join_topics(cameras: Sequence[CameraSubscriber]) -> str:
    """Return the cameras' image topics as text for a message."""
    return " and ".join(camera.topic for camera in cameras)
