"""The message types in which a camera's frames come, by the names that image_transport gives them."""

import importlib
import os

from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.parameters import ParameterError

TYPES = {
    "raw": "sensor_msgs/msg/Image",
    "compressed": "sensor_msgs/msg/CompressedImage",
    "ffmpeg": "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
    "foxglove": "foxglove_msgs/msg/CompressedVideo",
}
ONLY_VIDEO = ("ffmpeg", "foxglove")


def message_class(transport: str) -> type:
    """Raises ParameterError, with what to install."""
    package, _, name = TYPES[transport].split("/")
    try:
        kind: type = getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        distribution = os.environ.get("ROS_DISTRO") or "$ROS_DISTRO"
        raise ParameterError(
            f"image_transport {transport} needs {name} of the package {package}. Run: sudo apt install "
            f"ros-{distribution}-{package.replace('_', '-')}"
        ) from None
    return kind


def check(transport: str) -> None:
    """Raises ParameterError unless all that it needs is installed."""
    message_class(transport)
    try:
        if transport in ONLY_VIDEO:
            video.require()
    except MessageError as error:
        raise ParameterError(str(error)) from None
