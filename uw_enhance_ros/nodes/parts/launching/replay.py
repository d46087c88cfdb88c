"""What replay.launch.py decides: which camera of a bag the enhancer takes, who plays it, and how."""

import importlib.util
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.media.bags import cameras, files, is_bag, metadata, open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import Decoding

PLAYERS = ("auto", "rosbag2", "source_node")
ASIDE = "/recorded"
_ACKNOWLEDGED = 5000  # Milliseconds. Fast DDS may ask its subscribers only every 3 s.
_LARGE = ("/Image", "/PointCloud2")
_FEWEST_AHEAD, _MOST_AHEAD = 20, 200  # Messages that rosbag2 reads ahead


class Recording(NamedTuple):
    path: Path
    topic: str  # The camera's, as it is in the bag
    base: str  # The same without its transport, from the root
    compressed: bool
    frames: int
    types: Counter[str]  # Messages of each
    video: bool = False
    notes: Sequence[str] = ()  # On what is damaged


def examine(bag: Path, topic: str, asked: str) -> Recording:
    """`topic` may be empty, and `asked` is one of `PLAYERS`."""
    if asked not in PLAYERS:
        raise MediaError(f"player must be one of {', '.join(PLAYERS)}, not {asked!r}.")
    if not is_bag(bag):
        raise MediaError(f"{bag} is no bag. Check the path; for a video, use demo.launch.py source:=...")
    if asked == "rosbag2" and not _has("ros2bag"):
        raise MediaError("rosbag2 is not installed. Install it, or give player:=source_node.")
    bag = files.root(bag)
    if asked != "source_node" and _has("ros2bag") and not _has("rosbags") and (bag / files.METADATA).is_file():
        return _by_metadata(bag, topic)
    with open_bag(bag) as opened:
        camera, types = cameras.one(opened, topic, Decoding()), Counter[str]()
        for channel, count in opened.counts.items():
            types[channel.type] += count
    base = "/" + camera.base.lstrip("/")
    return Recording(bag, camera.topic, base, camera.compressed, camera.frames, types, camera.video, opened.notes)


def _by_metadata(bag: Path, topic: str) -> Recording:
    """Without rosbags the frames cannot be looked at."""
    stated, types = metadata.read(bag, []), Counter[str]()
    for channel in stated.channels:
        types[channel.type] += stated.counts[channel.topic]
    known = {c.topic: c.type for c in stated.channels if c.type.endswith(("/Image", "/CompressedImage"))}
    bases = {name: "/" + name.removesuffix("/compressed").lstrip("/") for name in sorted(known)}
    wanted = "/" + topic.lstrip("/")
    fitting = [name for name, base in bases.items() if (wanted in (base, name) if topic else "enhanced" not in name)]
    if len({bases[name] for name in fitting}) != 1:
        raise MediaError(f"Choose the camera with image:=. The bag's image topics: {', '.join(bases) or 'none'}.")
    name = fitting[0]
    return Recording(bag, name, bases[name], known[name].endswith("CompressedImage"), stated.counts[name], types)


def players(recording: Recording, asked: str) -> list[str]:
    """In the order in which to try them."""
    if asked == "rosbag2" and recording.video:
        raise MediaError("The camera is H.264 or H.265, which rosbag2 does not decode. Give player:=source_node.")
    if asked != "auto":
        return [asked]
    usual = not recording.notes and not recording.video and (recording.path / files.METADATA).is_file()
    return ["rosbag2"] * (usual and _has("ros2bag")) + ["source_node"] * _has("rosbags")


def rosbag2_command(recording: Recording, rate: float, ours: Iterable[str], scratch: Path, *, loop: bool) -> list[str]:
    """It starts paused. What was recorded on `ours`, the topics that the enhancer publishes, is moved aside."""
    large = sum(count for kind, count in recording.types.items() if kind.endswith(_LARGE))
    ahead = min(_FEWEST_AHEAD * recording.types.total() // large, _MOST_AHEAD) if large else _MOST_AHEAD
    return [
        *("ros2", "bag", "play", str(recording.path)),
        *("--start-paused", "--disable-keyboard-controls", "--clock=100", f"--rate={rate}", *["--loop"] * loop),
        *(f"--read-ahead-queue-size={ahead}", f"--wait-for-all-acked={_ACKNOWLEDGED}", *_reliably(recording, scratch)),
        *("--remap", *(f"{topic}:={ASIDE}{topic}" for topic in ours)),
    ]


def _reliably(recording: Recording, scratch: Path) -> list[str]:
    """A camera that was recorded best-effort would be played so, and lose frames."""
    from rclpy.qos import QoSProfile
    from rosbag2_py import PlayOptions

    try:
        PlayOptions().topic_qos_profile_overrides = {recording.topic: QoSProfile(depth=1)}
    except (RuntimeError, TypeError):  # It was built with another pybind11 than rclpy, and would end at once.
        return []
    reliable = {"reliability": "reliable", "durability": "volatile", "history": "keep_last", "depth": REPLAY_QUEUE}
    (overrides := scratch / "qos.yaml").write_text(yaml.safe_dump({recording.topic: reliable}))
    return [f"--qos-profile-overrides-path={overrides}"]


def _has(module: str) -> bool:
    return importlib.util.find_spec(module) is not None
