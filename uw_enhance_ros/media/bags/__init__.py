"""Reads and writes the bags of ROS 2 (SQLite and MCAP) and of ROS 1, without a ROS installation.

`reader` and `writer` handle a whole bag. `storage` handles one of its files, through `db3`, `mcap` or `ros1`, or
through `salvage` if it is damaged. `cameras` and `frames` find and decode the images in it.

The rosbags and mcap packages are optional, since apt lacks them. They are imported only once a bag is opened.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from uw_enhance_ros.media.bags import dependencies
from uw_enhance_ros.media.bags.files import is_bag

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

__all__ = ["is_bag", "open_bag"]


def open_bag(path: Path, scratch: Path | None = None) -> "Bag":
    """Open a bag's folder or file. Raises MediaError.

    Compressed files are decompressed into a temporary folder in `scratch`, which is removed when the bag is closed.
    """
    dependencies.require("rosbags", path)
    from uw_enhance_ros.media.bags.reader import Bag

    return Bag(path, scratch)
