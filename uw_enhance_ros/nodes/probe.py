"""A consumer that shows whether enhancement helps a feature tracker."""

import functools
import math
import statistics
from collections import deque
from collections.abc import Sequence

from sensor_msgs.msg import Image

from uw_enhance_ros.metrics.features import Features, detect, verified_matches
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level, Pulse
from uw_enhance_ros.nodes.parts.input.pairing import Pairer
from uw_enhance_ros.nodes.parts.input.subscription import FOLLOW_INTERVAL, Listener

_TOPICS = ("image", "enhanced/image")
_MOST_WAITING = 15
_AVERAGED = 30


class FeatureProbeNode(BaseNode):
    """Matches ORB features between the same two moments on `image` and on `enhanced/image`."""

    NAME = "feature_probe"
    _listeners: Sequence[Listener] = ()

    def _start(self) -> None:
        from cv_bridge import CvBridge  # Only this node needs it.

        self._declare({})
        self._bridge = CvBridge()
        self._pairer: Pairer[Image] = Pairer(_MOST_WAITING)
        self._pulse = Pulse()
        self._previous: list[Features] = []
        self._matches: deque[list[float]] = deque(maxlen=_AVERAGED)
        self._measured = 0
        self._fault = ""
        self._tracker = self.worker("tracking", self._track)
        self._listeners = [Listener(self, functools.partial(self._on_image, side)) for side in (0, 1)]
        self._follow()
        self._every(FOLLOW_INTERVAL, self._follow)
        self._report_every_second(self._diagnose)

    def destroy_node(self) -> None:
        for listener in self._listeners:
            listener.close()
        super().destroy_node()

    def _follow(self) -> None:
        for listener, topic in zip(self._listeners, _TOPICS, strict=True):
            listener.follow(Image, topic)

    def _on_image(self, side: int, message: Image) -> None:
        stamp = message.header.stamp
        if pair := self._pairer.add(side, stamp.sec * 10**9 + stamp.nanosec, message)[0]:
            self._pulse.beat()
            self._tracker.offer(pair)

    def _track(self, pair: tuple[Image, Image]) -> None:
        try:
            # cv_bridge converts no encoding that lacks a channel order.
            frames = [
                self._bridge.imgmsg_to_cv2(m, "passthrough" if m.encoding.startswith("8UC") else "bgr8") for m in pair
            ]
            features = [detect(frame) for frame in frames]
        except Exception as error:  # cv_bridge raises many kinds.
            self._fault = f"cv_bridge cannot read {pair[0].encoding[:60]!r} frames: {error}"
            self.journal.note(self._fault, 1)
            return
        if self._previous:
            self._matches.append([len(verified_matches(*f)) for f in zip(self._previous, features, strict=True)])
            self._measured += 1
        self._previous, self._fault = features, ""

    def _diagnose(self) -> None:
        raw, enhanced = map(statistics.fmean, zip(*(list(self._matches) or [[math.nan] * 2]), strict=True))
        topics = " and ".join(listener.topic for listener in self._listeners)
        if self._pulse.silence(may_be_slow=all(listener.publishers for listener in self._listeners)):
            finding = Finding(Level.WARN, f"No frames with equal stamps on {topics}. Check the remaps.")
        elif self._fault:
            finding = Finding(Level.WARN, self._fault)
        elif self._measured:
            finding = Finding(Level.OK, f"{enhanced:.0f} verified matches enhanced, {raw:.0f} raw.")
        else:
            finding = Finding(Level.OK, f"Waiting for frames on {topics}.")
        values = {
            "matches_raw": raw,
            "matches_enhanced": enhanced,
            "match_ratio": enhanced / raw if raw else math.nan,
            "pairs_measured": self._measured,
        }
        self._report("features", topics, [finding], values)
