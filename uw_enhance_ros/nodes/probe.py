"""`feature_probe_node`: measures whether enhancement helps a feature tracker.

Subscribed topics: `image` and `enhanced/image`. The result goes to `/diagnostics`.

It is written as most consumers are, with message objects and cv_bridge, so it also shows that they can read our output.
"""

import functools
import math
import statistics
from collections import deque
from collections.abc import Sequence

from sensor_msgs.msg import Image

from uw_enhance_ros.metrics.features import Features, detect, verified_matches
from uw_enhance_ros.nodes.parts.base import BaseNode, Status
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.graph_poller import GraphPoller
from uw_enhance_ros.nodes.parts.input.pairing import StampSynchronizer
from uw_enhance_ros.nodes.parts.input.subscription import AdaptiveSubscription

_TOPICS = ("image", "enhanced/image")
_SYNC_QUEUE_DEPTH = 15  # Raw frames that may wait for their enhanced versions
_AVERAGED_MEASUREMENTS = 30


class FeatureProbeNode(BaseNode):
    """Counts the ORB matches between two consecutive frames, on the raw stream and on the enhanced one."""

    NAME = "feature_probe"
    _image_subscriptions: Sequence[AdaptiveSubscription] = ()

    def _set_up(self) -> None:
        from cv_bridge import CvBridge  # Only this node needs it.

        self._declare_specs({})
        self._bridge = CvBridge()
        self._synchronizer: StampSynchronizer[Image] = StampSynchronizer(_SYNC_QUEUE_DEPTH)
        self._pair_watchdog = Watchdog()
        self._previous_features: tuple[Features, Features] | None = None  # (raw, enhanced)
        self._match_counts: deque[tuple[int, int]] = deque(maxlen=_AVERAGED_MEASUREMENTS)  # (raw, enhanced)
        self._pairs_measured = 0
        self._conversion_error = ""
        self._matcher = self._workers.start("tracking", self._match_features)
        self._image_subscriptions = [
            AdaptiveSubscription(self, functools.partial(self._on_image, index)) for index in range(len(_TOPICS))
        ]
        self._graph_poller = GraphPoller(self, self._update_subscriptions)
        self._start_diagnostics("features", self._get_status)

    def destroy_node(self) -> None:
        for subscription in self._image_subscriptions:
            subscription.close()
        super().destroy_node()

    def _update_subscriptions(self) -> None:
        for subscription, topic in zip(self._image_subscriptions, _TOPICS, strict=True):
            subscription.update(Image, topic)

    def _on_image(self, topic_index: int, message: Image) -> None:
        stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        pair, _dropped = self._synchronizer.add(topic_index, stamp_ns, message)
        if pair:
            self._pair_watchdog.feed()
            self._matcher.submit(pair)

    def _match_features(self, pair: tuple[Image, Image]) -> None:
        try:
            raw, enhanced = map(self._detect_features, pair)
        except Exception as error:  # cv_bridge raises many kinds of error.
            self._conversion_error = f"cv_bridge cannot read {pair[0].encoding[:60]!r} frames: {error}"
            self._fault_log.log(self._conversion_error, 1)
            return
        if self._previous_features:
            previous_raw, previous_enhanced = self._previous_features
            counts = len(verified_matches(previous_raw, raw)), len(verified_matches(previous_enhanced, enhanced))
            self._match_counts.append(counts)
            self._pairs_measured += 1
        self._previous_features = raw, enhanced
        self._conversion_error = ""

    def _detect_features(self, message: Image) -> Features:
        # cv_bridge refuses to convert an encoding that names no channel order, such as 8UC3.
        encoding = "passthrough" if message.encoding.startswith("8UC") else "bgr8"
        return detect(self._bridge.imgmsg_to_cv2(message, encoding))

    def _get_status(self) -> Status:
        counts = list(self._match_counts)
        raw = statistics.fmean(count for count, _ in counts) if counts else math.nan
        enhanced = statistics.fmean(count for _, count in counts) if counts else math.nan
        topics = " and ".join(subscription.topic for subscription in self._image_subscriptions)
        both_have_publishers = all(subscription.publishers for subscription in self._image_subscriptions)
        if self._pair_watchdog.silence_s(may_be_slow=both_have_publishers):
            finding = Finding(Level.WARN, f"No frames with equal stamps on {topics}. Check the remaps.")
        elif self._conversion_error:
            finding = Finding(Level.WARN, self._conversion_error)
        elif counts:
            finding = Finding(Level.OK, f"{enhanced:.0f} verified matches enhanced, {raw:.0f} raw.")
        else:
            finding = Finding(Level.OK, f"Waiting for frames on {topics}.")
        values = {
            "matches_raw": raw,
            "matches_enhanced": enhanced,
            "match_ratio": enhanced / raw if raw else math.nan,
            "pairs_measured": self._pairs_measured,
        }
        return Status(topics, [finding], values)
