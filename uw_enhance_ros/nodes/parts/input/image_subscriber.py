"""Frames coming in on a topic, and what is wrong with their arrival."""

from collections.abc import Callable

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import Image

from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level, Pulse
from uw_enhance_ros.nodes.parts.input import message_types
from uw_enhance_ros.nodes.parts.input.loss import Losses
from uw_enhance_ros.nodes.parts.input.subscription import DEPTH, Listener
from uw_enhance_ros.nodes.parts.middleware import profiles

_REPLAY_SILENCE = 10.0  # Seconds


class Inlet:
    """Takes raw frames. `on_image` gets each as it is serialized, and has to call `note`."""

    _OVER_A_NETWORK = "run this node on the publisher's computer."

    def __init__(self, node: Node, name: str, on_image: Callable[[bytes], None], *, replay: bool = False) -> None:
        self._node, self._name, self._replay = node, name, replay
        middleware = get_rmw_implementation_identifier()
        self._cure = profiles.cure_for_loss(middleware, self._OVER_A_NETWORK)
        self._losses = Losses(told=profiles.reports_loss(middleware))
        self.pulse, self.is_silent = Pulse(), False
        self.images = Listener(node, on_image, raw=True, counts_lost=True)

    def follow(self) -> None:
        self._follow(Image, [self._name], DEPTH)

    def close(self) -> None:
        self.images.close()

    def note(self, header: Header) -> None:
        self._losses.image(header.seconds)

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
        if self._losses.told:
            text = f"{share:.0%} of the frames on {topic} are lost on the way. {self._cure}"
        else:
            text = (
                f"Gaps in the stamps suggest that {share:.0%} of the frames on {topic} are lost on the way. That is a "
                f"guess: the camera may skip them itself. {self._cure}"
            )
        return lost, [Finding(Level.WARN, text)] * bool(share)

    def _follow(self, kind: type, names: list[str], depth: int) -> None:
        before, self.images.depth = self.images.changed_at, depth
        self.images.follow(kind, *names)
        if self.images.changed_at != before:  # What another subscription lost says nothing of this one.
            self._losses.forget()
        if not self.images.publishers:
            self.pulse.interrupt()

    def _why_silent(self, lost: int) -> str:
        images = self.images
        if images.obstacle:
            return images.obstacle
        if images.publishers and lost:
            return f"They are sent, but lost on the way. {self._cure}"
        if guess := self._guess():
            return guess
        existing, hint = self._existing()
        listed = f"Image topics that exist: {topics.listed(existing)}."
        if images.publishers:
            return (
                f"It has a publisher, {images.publishers[0].node_name}. As a guess, its camera has stopped or its "
                f"replay is paused: start that again. For a camera that is this slow, raise frame_timeout. {listed}"
            )
        if images.other_types:
            types = " and ".join(images.other_types)
            return f"It carries {types}, which this node cannot take. Remap {self._name}. {listed}"
        return f"{listed} Start the camera, or remap {self._name} to its topic.{hint}"

    def _guess(self) -> str:
        """What a subclass knows of a silence."""
        return ""

    def _existing(self) -> tuple[list[str], str]:
        """The topics that this node could take, and a hint on them."""
        return topics.published(self._node, message_types.TYPES["raw"]), ""
