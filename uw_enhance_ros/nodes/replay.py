"""What replay.launch.py decides: who plays a bag, and which topic the enhancer takes."""

import importlib.util
from pathlib import Path

from uw_enhance_ros.media.bags import cameras, files, is_bag, open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import Decoding

PLAYERS = ("auto", "rosbag2", "source_node")


def player_for(bag: Path, asked: str, topic: str = "") -> str:
    """rosbag2 where it is installed, unless the bag is one that not every rosbag2 opens."""
    if asked not in PLAYERS:
        raise MediaError(f"player must be one of {', '.join(PLAYERS)}, not {asked!r}.")
    if not is_bag(bag):
        raise MediaError(f"{bag} is no bag. Check the path; for a video, use demo.launch.py source:=...")
    installed = importlib.util.find_spec("ros2bag") is not None
    if asked == "rosbag2" and not installed:
        raise MediaError("rosbag2 is not installed. Install it, or give player:=source_node.")
    if asked != "source_node" and installed and _is_video(bag, topic):
        if asked == "rosbag2":
            raise MediaError("The camera is H.264 or H.265, which rosbag2 does not decode. Give player:=source_node.")
        return "source_node"
    if asked == "auto":
        return "rosbag2" if installed and (files.root(bag) / files.METADATA).is_file() else "source_node"
    return asked


def _is_video(bag: Path, topic: str) -> bool:
    if not importlib.util.find_spec("rosbags"):
        return False
    with open_bag(bag) as opened:
        return cameras.one(opened, topic, Decoding()).video


def camera_of(bag: Path, topic: str, player: str) -> tuple[str, str]:
    """The image topic without its transport, and the transport."""
    if player == "rosbag2" and not importlib.util.find_spec("rosbags"):
        from uw_enhance_ros.media.bags import metadata

        # Without rosbags the frames cannot be looked at, so only the metadata can tell.
        stated = metadata.read(files.root(bag), []).channels
        known = sorted(c.topic for c in stated if c.type.endswith(("/Image", "/CompressedImage")))
        fitting = [name for name in known if not topic or name.removesuffix("/compressed") == topic or name == topic]
        if not fitting or (not topic and len({name.removesuffix("/compressed") for name in known}) > 1):
            raise MediaError(f"Choose the camera with image:=. The bag's image topics: {', '.join(known) or 'none'}.")
        base = fitting[0].removesuffix("/compressed")
        return base, "raw" if base == fitting[0] else "compressed"
    with open_bag(bag) as opened:
        camera = cameras.one(opened, topic, Decoding())
    return camera.base, "compressed" if camera.compressed else "raw"


def rosbag2_command(bag: Path, rate: float, *, loop: bool) -> list[str]:
    """The delay lets the nodes connect before the first frame."""
    return [
        "ros2",
        "bag",
        "play",
        str(files.root(bag)),
        "--clock=100",
        f"--rate={rate}",
        "--delay=2",
        *["--loop"] * loop,
    ]
