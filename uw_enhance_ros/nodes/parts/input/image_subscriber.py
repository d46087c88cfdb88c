"""Subscribes to a raw image topic, and diagnoses frames that do not arrive."""

from collections.abc import Callable, Sequence

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import Image

from uw_enhance_ros.messages.fields import Header, ImageMessage
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.loss import Loss, LossEstimator
from uw_enhance_ros.nodes.parts.input.message_types import MESSAGE_TYPES
from uw_enhance_ros.nodes.parts.input.subscription import AdaptiveSubscription
from uw_enhance_ros.nodes.parts.middleware import capabilities
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessSubscription

_REPLAY_TIMEOUT_S = 10.0  # A bag player is slow to start and to end, so a replay gets this longer timeout.

OnImage = Callable[[bytes | ImageMessage], None]


class ImageSubscriber:
    """Subscribes to the topic `name`. Call `update` periodically, and `report` once for each status.

    `on_image` gets each message as CDR bytes. It must call `record_header` once it has parsed the message, so that
    lost frames can be inferred from the stamps. `replay` says that the frames come from a bag. With `intra_process`,
    `on_image` gets the frames of a publisher in this process already parsed, and in that publisher's thread.
    """

    _ADVICE_OVER_A_NETWORK = "run this node on the publisher's computer."

    def __init__(
        self, node: Node, name: str, on_image: OnImage, *, replay: bool = False, intra_process: bool = False
    ) -> None:
        self._node = node
        self._name = name
        self._on_image = on_image
        self._replay = replay
        middleware = get_rmw_implementation_identifier()
        self._advice_on_loss = capabilities.advice_on_loss(middleware, self._ADVICE_OVER_A_NETWORK)
        self._loss_estimator = LossEstimator(capabilities.loss_reporting(middleware))
        self._subscription = AdaptiveSubscription(
            node, self._on_dds_message, serialized=True, count_lost=True, replay=replay
        )
        self.watchdog = Watchdog()
        self.has_timed_out = False  # As of the last report
        self._intra_process = None
        if intra_process:
            self._intra_process = IntraProcessSubscription(node, self._subscription.endpoints, self._on_message)

    @property
    def topic(self) -> str:
        """The full name of the topic in use."""
        return self._subscription.topic

    def update(self) -> None:
        """Adapt the subscription to the publishers that exist now."""
        self._update(Image, self._name)

    def close(self) -> None:
        if self._intra_process:
            self._intra_process.close()
        self._subscription.close()

    def record_header(self, header: Header) -> None:
        self._loss_estimator.add_image(header.seconds)

    def report(self, timeout_s: float) -> tuple[int, list[Finding]]:
        """Return the number of frames that the middleware has lost since the last call, and the current faults.

        `timeout_s` is the `frame_timeout` parameter, where 0 adapts to the camera's rate.
        """
        lost = self._subscription.take_lost_count()
        loss = self._loss_estimator.estimate(lost)
        silence_s = self._silence_s(timeout_s, loss)
        self.has_timed_out = silence_s > 0
        if self.has_timed_out:
            level = Level.ERROR if self.watchdog.was_fed else Level.WARN
            text = f"No frames on {self.topic} for {silence_s:.0f} s. {self._explain_silence(lost)}"
            return lost, [Finding(level, text)]
        if not loss.fraction:
            return lost, []
        text = f"{loss.fraction:.0%} of the frames on {self.topic} are lost on the way."
        if not loss.is_measured:
            text = f"Gaps in the stamps suggest that {text} That is a guess: the camera may skip them itself."
        return lost, [Finding(Level.WARN, f"{text} {self._advice_on_loss}")]

    def _on_dds_message(self, serialized: bytes) -> None:
        if not (self._intra_process and self._intra_process.is_copy(serialized)):
            self._on_message(serialized)

    def _on_message(self, message: bytes | ImageMessage) -> None:
        self.watchdog.feed()
        self._on_image(message)

    def _update(self, msg_type: type, topic: str, candidates: Sequence[str] = ()) -> None:
        subscribed_at_s = self._subscription.subscribed_at_s
        self._subscription.update(msg_type, topic, candidates)
        if self._subscription.subscribed_at_s != subscribed_at_s:
            self._loss_estimator.reset()  # What the old subscription lost says nothing about the new one.
        if not self._subscription.publishers:
            self.watchdog.discard_gap()

    def _silence_s(self, timeout_s: float, loss: Loss) -> float:
        """Return the seconds since the last frame if that is too long, and otherwise 0."""
        subscription = self._subscription
        may_be_slow = bool(subscription.publishers) and not loss.fraction and not subscription.configuration_error
        silence_s = self.watchdog.silence_s(timeout_s, may_be_slow=may_be_slow)
        user_timeout_applies = timeout_s and self.watchdog.was_fed
        if self._replay and not user_timeout_applies and not loss.fraction:
            # The player may be held at its start, and the camera may come on late in the bag.
            is_before_first_frame = may_be_slow and not self.watchdog.was_fed
            if silence_s <= _REPLAY_TIMEOUT_S or is_before_first_frame:
                return 0.0
        return silence_s

    def _explain_silence(self, lost: int) -> str:
        """Return the most likely cause of a timeout, with its remedy."""
        subscription = self._subscription
        if subscription.configuration_error:
            return subscription.configuration_error
        if subscription.publishers and lost:
            return f"They are sent, but lost on the way. {self._advice_on_loss}"
        if explanation := self._specific_explanation():
            return explanation
        usable_topics, hint = self._usable_topics()
        listing = f"Image topics that exist: {topics.format_list(usable_topics)}."
        if subscription.publishers:
            return (
                f"It has a publisher, {subscription.publishers[0].node_name}. As a guess, its camera has stopped or "
                "its replay is paused: start that again. For a camera that is this slow, raise frame_timeout. "
                f"{listing}"
            )
        if subscription.other_types:
            types = " and ".join(subscription.other_types)
            return f"It carries {types}, which this node cannot take. Remap {self._name}. {listing}"
        return f"{listing} Start the camera, or remap {self._name} to its topic.{hint}"

    def _specific_explanation(self) -> str:
        """Return a cause of a timeout that only a subclass can know, or an empty string."""
        return ""

    def _usable_topics(self) -> tuple[list[str], str]:
        """Return the topics in the graph that this node could subscribe to, and a hint to append to the advice."""
        return topics.published_by_others(self._node, MESSAGE_TYPES["raw"]), ""
