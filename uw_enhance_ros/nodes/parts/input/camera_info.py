"""Subscribes to a camera's camera_info, picks the one that goes with each frame, and checks that its size fits."""

import copy
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header as HeaderMessage

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.subscription import AdaptiveSubscription
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessSubscription

_SUBSCRIPTION_DEPTH = 10
_HISTORY = 16  # Infos that are kept for frames that have yet to be published
_SEARCH_INTERVAL_S = 5.0  # The least time between two searches of the whole graph for a missing camera_info


class _Match(NamedTuple):
    """An info, and the size of the frame that it went out with."""

    info: CameraInfo
    frame_width: int
    frame_height: int


class CameraInfoSubscriber:
    """Keeps a camera's latest CameraInfo messages. Frames never wait for one.

    `prefix` is empty for a single camera, and `left/` or `right/` for a stereo pair. `on_stamp` gets the stamp of each
    info, in seconds. In a `replay`, frames queue up, so more infos are kept. With `intra_process`, a publisher in
    this process may hand its infos over.
    """

    def __init__(
        self, node: Node, prefix: str, on_stamp: Callable[[float], None], *, replay: bool, intra_process: bool = False
    ) -> None:
        queued_frames = REPLAY_QUEUE if replay else 0
        self._node = node
        self._name = prefix + "camera_info"
        self._on_stamp = on_stamp
        self._candidate_topics = topics.camera_info_candidates(node, prefix)
        self._infos: deque[CameraInfo] = deque(maxlen=_HISTORY + 2 * queued_frames)
        self._last_match: _Match | None = None
        self._other_info_topics: list[str] = []
        self._next_search_s = 0.0
        self._subscription = AdaptiveSubscription(
            node, self._on_dds_info, latched=True, replay=replay, depth=_SUBSCRIPTION_DEPTH + queued_frames
        )
        self.watchdog = Watchdog()
        self._intra_process = None
        if intra_process:
            self._intra_process = IntraProcessSubscription(node, self._subscription.endpoints, self._on_info)

    def update(self) -> None:
        """Adapt the subscription to the publishers that exist now."""
        *preferred, standard = self._candidate_topics
        self._subscription.update(CameraInfo, standard, preferred)

    def close(self) -> None:
        if self._intra_process:
            self._intra_process.close()
        self._subscription.close()

    def for_frame(self, header: Header, shape: tuple[int, ...]) -> CameraInfo | None:
        """Return the info with the frame's stamp, or else the latest, or None. The enhancement thread calls this."""
        infos = list(self._infos)
        if not infos:
            return None
        stamp = Time(sec=header.sec, nanosec=header.nanosec)
        info = next((each for each in reversed(infos) if each.header.stamp == stamp), infos[-1])
        self._last_match = _Match(info, frame_width=shape[1], frame_height=shape[0])
        return info

    def forget_camera(self, frame_id: str) -> None:
        """Drop the infos of a camera that has been replaced, so that they do not go out with its successor's frames."""
        if self._infos and self._infos[-1].header.frame_id == frame_id and not self._subscription.publishers:
            self._infos.clear()

    def findings(self) -> list[Finding]:
        """Return what is wrong with the camera_info of a camera whose frames arrive."""
        subscription = self._subscription
        if subscription.configuration_error:
            return [Finding(Level.WARN, subscription.configuration_error)]
        match = self._last_match
        if self._infos and match and not fits_frame(*match):
            text = (
                f"The camera_info on {subscription.topic} is for {match.info.width} x {match.info.height}, which its "
                f"binning and ROI do not make the frames' {match.frame_width} x {match.frame_height}. It is passed on "
                "as it is. Give the driver the calibration for this size, or have it state its binning and ROI."
            )
            return [Finding(Level.WARN, text)]
        if self._infos or subscription.publishers:
            return []

        if time.monotonic() > self._next_search_s:
            self._next_search_s = time.monotonic() + _SEARCH_INTERVAL_S
            found = topics.published_by_others(self._node, topics.type_name(CameraInfo))
            self._other_info_topics = [topic for topic in found if "/enhanced/" not in topic]
        if not self._other_info_topics:
            return []
        text = (
            f"There is no camera_info on {subscription.topic}, so none goes out. If this camera's is among "
            f"{topics.format_list(self._other_info_topics)}, remap {self._name} to it."
        )
        return [Finding(Level.OK, text)]

    def _on_dds_info(self, info: CameraInfo) -> None:
        if not (self._intra_process and self._intra_process.is_copy(info)):
            self._on_info(info)

    def _on_info(self, info: CameraInfo) -> None:
        self._on_stamp(Header(info.header.stamp.sec, info.header.stamp.nanosec).seconds)
        self.watchdog.feed()
        self._infos.append(info)


def restamped(info: CameraInfo, header: Header, frame_id: str) -> CameraInfo:
    """Return an info with the stamp of `header`. The original is not changed, since other nodes may hold it too."""
    result = copy.copy(info)
    result.header = HeaderMessage(stamp=Time(sec=header.sec, nanosec=header.nanosec), frame_id=frame_id)
    return result


def fits_frame(info: CameraInfo, width: int, height: int) -> bool:
    """Return whether the frame's size is the info's ROI divided by its binning, to within a pixel (REP 104).

    An uncalibrated camera states no size, and some drivers state the size after binning and ROI. Both are accepted.
    """
    if not info.width or not info.height or (info.width, info.height) == (width, height):
        return True
    expected_width = (info.roi.width or info.width) / (info.binning_x or 1)
    expected_height = (info.roi.height or info.height) / (info.binning_y or 1)
    return abs(expected_width - width) < 1 and abs(expected_height - height) < 1
