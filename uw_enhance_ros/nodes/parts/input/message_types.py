"""The message type of each value of the `image_transport` parameter."""

import importlib
import os

from uw_enhance_ros.messages import video
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.parameters import ParameterError

MESSAGE_TYPES = {
    "raw": "sensor_msgs/msg/Image",
    "compressed": "sensor_msgs/msg/CompressedImage",
    "ffmpeg": "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
    "foxglove": "foxglove_msgs/msg/CompressedVideo",
    "zstd": "sensor_msgs/msg/CompressedImage",
    "h264": "h264_msgs/msg/Packet",
}
_VIDEO_TRANSPORTS = ("ffmpeg", "foxglove", "h264")  # These carry nothing but video, so they always need PyAV.


def message_class(transport: str) -> type:
    """Import a transport's message class. If its package is missing, raise ParameterError with the install command."""
    package, _, name = MESSAGE_TYPES[transport].split("/")
    try:
        msg_type: type = getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        distribution = os.environ.get("ROS_DISTRO") or "$ROS_DISTRO"
        remedy = f"Run: sudo apt install ros-{distribution}-{package.replace('_', '-')}"
        if transport == "h264":
            remedy = "Build it in this workspace, from the sources of h264_image_transport."
        raise ParameterError(f"image_transport {transport} needs {name} of the package {package}. {remedy}") from None
    return msg_type


def check_installed(transport: str) -> None:
    """Raise ParameterError unless everything that the transport needs is installed."""
    message_class(transport)
    if transport in _VIDEO_TRANSPORTS:
        try:
            video.require_pyav()
        except MessageError as error:
            raise ParameterError(str(error)) from None
