"""A camera's camera_info: finds its topic, picks the one for each frame, and says if it does not fit."""

import time
from collections import deque
from collections.abc import Callable

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level, Pulse
from uw_enhance_ros.nodes.parts.input.subscription import Listener

_SEARCH_INTERVAL = 5.0  # Seconds between two searches of the whole graph


class Calibration:
    """`on_stamp` gets each info's stamp, in seconds. Up to `waiting` frames may come before the one in hand."""

    def __init__(self, node: Node, prefix: str, on_stamp: Callable[[float], None], waiting: int) -> None:
        self._node, self._name, self._on_stamp = node, prefix + "camera_info", on_stamp
        self._topics = topics.infos_of(node, prefix + "image")
        self._infos: deque[CameraInfo] = deque(maxlen=16 + 2 * waiting)
        self._last: tuple[CameraInfo, int, int] | None = None  # And the size of the frame that it went with
        self._elsewhere, self._search_at = "", 0.0
        self.pulse = Pulse()
        self.listener = Listener(node, self._on_info, latched=True, depth=10 + waiting)

    def follow(self) -> None:
        self.listener.follow(CameraInfo, *self._topics)

    def for_frame(self, header: Header, shape: tuple[int, ...]) -> CameraInfo | None:
        """The info with this stamp, or else the latest. For the frames' thread."""
        if not (infos := list(self._infos)):
            return None
        stamp = Time(sec=header.sec, nanosec=header.nanosec)
        info = next((i for i in reversed(infos) if i.header.stamp == stamp), infos[-1])
        self._last = info, shape[1], shape[0]
        return info

    def forget(self, frame_id: str) -> None:
        """The frames no longer come from this camera. If it has gone, its info is not its successor's."""
        if self._infos and self._infos[-1].header.frame_id == frame_id and not self.listener.publishers:
            self._infos.clear()

    def findings(self) -> list[Finding]:
        """For a camera whose frames arrive."""
        if self.listener.obstacle:
            return [Finding(Level.WARN, self.listener.obstacle)]
        if self._infos and (last := self._last) and not _fits(*last):
            info, width, height = last
            text = (
                f"The camera_info on {self.listener.topic} is for {info.width} x {info.height}, which its binning and "
                f"ROI do not make the frames' {width} x {height}. It is passed on as it is. Give the driver the "
                "calibration for this size, or have it state its binning and ROI."
            )
            return [Finding(Level.WARN, text)]
        if self._infos or self.listener.publishers:
            return []
        if time.monotonic() > self._search_at:
            self._search_at = time.monotonic() + _SEARCH_INTERVAL
            existing = topics.published(self._node, topics.type_name(CameraInfo))
            found = [name for name in existing if "/enhanced/" not in name]
            self._elsewhere = topics.listed(found) if found else ""
        text = (
            f"There is no camera_info on {self.listener.topic}, so none goes out. If this camera's is among "
            f"{self._elsewhere}, remap {self._name} to it."
        )
        return [Finding(Level.OK, text)] if self._elsewhere else []

    def _on_info(self, info: CameraInfo) -> None:
        self._on_stamp(Header(info.header.stamp.sec, info.header.stamp.nanosec).seconds)
        self.pulse.beat()
        self._infos.append(info)


def _fits(info: CameraInfo, width: int, height: int) -> bool:
    """An uncalibrated camera states no size. Some drivers state the size after their binning and ROI."""
    if not info.width or not info.height or (info.width, info.height) == (width, height):
        return True
    across = (info.roi.width or info.width) / (info.binning_x or 1)
    down = (info.roi.height or info.height) / (info.binning_y or 1)
    return bool(abs(across - width) < 1 and abs(down - height) < 1)
