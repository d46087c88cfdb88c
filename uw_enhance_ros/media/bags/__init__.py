"""ROS 2 and ROS 1 bags. rosbags is imported only where one is opened."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.media.bags.files import is_bag
from uw_enhance_ros.media.errors import MediaError, pip_hint

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

__all__ = ["is_bag", "open_bag"]
REQUIREMENT = "rosbags>=0.11.9,<0.12"


def open_bag(path: Path, scratch: Path | None = None) -> "Bag":
    """Files that must be unpacked go to a temporary folder in `scratch`, until the bag is closed."""
    if not importlib.util.find_spec("rosbags"):
        raise MediaError(f"Reading {path} needs rosbags, which apt lacks. {pip_hint(REQUIREMENT)}")
    from uw_enhance_ros.media.bags.reader import Bag

    return Bag(path, scratch)
