"""Gives source_node's frames their camera_info, with the URLs and the service of ROS's camera_info_manager."""

import os
import threading
from pathlib import Path
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from sensor_msgs.srv import SetCameraInfo

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.media import calibration
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.camera_info import fits_frame, restamped
from uw_enhance_ros.nodes.parts.input.graph_poller import GraphPoller
from uw_enhance_ros.nodes.parts.middleware import qos
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessPublisher
from uw_enhance_ros.parameters import ParameterError

DEFAULT_URL = "file://${ROS_HOME}/camera_info/${NAME}.yaml"
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # The graph's name for a publisher whose node it has yet to discover


class CameraInfoManager:
    """Publishes `camera_info` beside `image`. Raises ParameterError for a bad `url`, or a bad file behind it.

    Without a calibration of the frame's size, an info gives only that size. Such infos would hide a calibration that
    another node publishes on the same topic, so they stop for good when one does. With a `url`, the service
    `set_camera_info` stores a new calibration there.
    """

    def __init__(self, node: Node, url: str, camera_name: str, *, intra_process: bool) -> None:
        self._node = node
        self._camera_name = camera_name
        self._is_url_given = url not in ("", DEFAULT_URL)
        self._path = resolve_url(url, camera_name) if url else None
        self._calibrated: CameraInfo | None = None
        self._frame_size = (0, 0)  # Width and height
        self._watchdog = Watchdog()
        if self._path and os.path.exists(self._path):
            self._calibrated = _to_message(calibration.read(self._path))
            node.get_logger().info(f"The calibration is that of {self._path}.")

        self._lock = threading.Lock()  # It guards the publisher.
        self._publisher = qos.create_publisher(node, CameraInfo, topics.camera_info_topic(node, "image"), REPLAY_QUEUE)
        self._sender = IntraProcessPublisher(node, self._publisher, intra_process=intra_process)
        self._topic: str = self._publisher.topic_name
        if self._path:
            namespace = topics.base_topic(node, "image").rpartition("/")[0]
            node.create_service(SetCameraInfo, f"{namespace}/set_camera_info", self._on_set_camera_info)
        self._graph_poller = GraphPoller(node, self._yield_to_other_publishers, [self._watchdog])

    def publish(self, header: Header, width: int, height: int) -> None:
        """Publish the info for a frame. Only one thread may call this."""
        self._frame_size = width, height
        self._watchdog.feed()
        info = self._calibrated
        if not info or not fits_frame(info, width, height):
            info = CameraInfo(width=width, height=height)
        with self._lock:
            if self._publisher:
                self._sender.publish(restamped(info, header, header.frame_id.decode()))

    def findings(self) -> list[Finding]:
        info, (width, height) = self._calibrated, self._frame_size
        if not info and self._is_url_given:
            cause = f"{self._path} does not exist. Correct camera_info_url, or calibrate the camera."
        elif info and width and not fits_frame(info, width, height):
            cause = (
                f"{self._path} is for {info.width} x {info.height}, but the frames have {width} x {height}. Set the "
                "camera to that size, or calibrate it at this one."
            )
        else:
            return []
        return [Finding(Level.WARN, f"No calibration goes out, because {cause}")]

    def _yield_to_other_publishers(self) -> None:
        if self._calibrated or not self._publisher:
            return
        # A namesake is this node, or what DDS remembers of it from before a restart.
        own = self._node.get_namespace(), self._node.get_name()
        for other in self._node.get_publishers_info_by_topic(self._topic):
            if (other.node_namespace, other.node_name) != own and other.node_name != _UNKNOWN_NODE:
                self._node.get_logger().info(f"{self._topic} is left to {other.node_name}, which publishes it too.")
                with self._lock:
                    # Even a silent publisher would keep subscribers from asking for a latched calibration.
                    self._node.destroy_publisher(self._publisher)
                    self._publisher = None
                return

    def _on_set_camera_info(self, request: Any, response: Any) -> Any:
        assert self._path
        info = request.camera_info
        try:
            calibration.write(self._path, self._camera_name, {**_fields_of(info), "roi": _fields_of(info.roi)})
        except (OSError, ValueError) as error:
            response.status_message = f"The calibration was not stored in {self._path}: {error}."
            return response
        self._calibrated = info
        response.success = True
        response.status_message = f"The calibration is stored in {self._path}."
        self._node.get_logger().info(response.status_message)
        return response


def resolve_url(url: str, camera_name: str) -> Path:
    """Return the file that a file:// or package:// URL names. A plain path is taken too. Raises ParameterError."""
    ros_home = os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros")
    resolved = url.strip().replace("${NAME}", camera_name).replace("${ROS_HOME}", ros_home)
    scheme, separator, rest = resolved.partition("://")
    package, _, path_in_package = rest.partition("/")
    if not separator or (scheme.lower() == "file" and rest.startswith(("/", "~"))):
        return Path(os.path.expanduser(rest or resolved))
    if scheme.lower() == "package" and package and path_in_package:
        from ament_index_python.packages import get_package_share_directory

        try:
            return Path(get_package_share_directory(package), path_in_package)
        except (LookupError, OSError, ValueError):
            raise ParameterError(
                f"camera_info_url names the package {package!r}, which is not installed. Source its workspace."
            ) from None
    raise ParameterError(f"camera_info_url must be like file:///PATH.yaml or package://PACKAGE/PATH.yaml, not {url!r}.")


def _to_message(fields: calibration.Calibration) -> CameraInfo:
    return CameraInfo(**{**fields, "roi": RegionOfInterest(**fields["roi"])})


def _fields_of(message: Any) -> dict[str, Any]:
    return {name: getattr(message, name) for name in message.get_fields_and_field_types()}
