"""Prepares replay.launch.py: finds the bag's camera, chooses the player, and builds the `ros2 bag play` command."""

import importlib.util
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE
from uw_enhance_ros.media.bags import cameras, files, is_bag, metadata, non_cameras, open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import DecoderSettings

PLAYERS = ("auto", "rosbag2", "source_node")  # The values of the launch argument `player`
_RECORDED_PREFIX = "/recorded"  # What an earlier enhancer published into the bag is played under this prefix.
_CLOCK_RATE_HZ = 100
_ACKNOWLEDGE_TIMEOUT_MS = 5000  # Fast DDS may ask its subscribers for acknowledgements only every 3 s.
# rosbag2 reads ahead by a number of messages, whatever their size. We choose it so that few large ones are in memory.
_LARGE_TYPES = ("/Image", "/PointCloud2")
_READ_AHEAD_LARGE_MESSAGES = 20
_MAX_READ_AHEAD_MESSAGES = 200


class RecordedCamera(NamedTuple):
    """The camera of a bag that is to be replayed."""

    path: Path  # The bag
    topic: str  # The image topic, as it is named in the bag
    base: str  # The same topic without a transport's suffix, and with a leading slash
    compressed: bool  # Whether its messages are JPEG or PNG
    frames: int
    types: Counter[str]  # The number of messages of each type in the whole bag
    video: bool = False  # Whether its messages are H.264 or H.265
    notes: Sequence[str] = ()  # Sentences on any damage to the bag

    @property
    def image_transport(self) -> str:
        """The transport on which a player publishes it."""
        return cameras.still_transport(self.topic) if self.compressed else "raw"


def find_camera(bag: Path, topic: str, player: str) -> RecordedCamera:
    """Find the camera on `topic`, or the one with the most frames if that is empty. Raises MediaError.

    `player` is one of `PLAYERS`.
    """
    if player not in PLAYERS:
        raise MediaError(f"player must be one of {', '.join(PLAYERS)}, not {player!r}.")
    if not is_bag(bag):
        raise MediaError(f"{bag} is no bag. Check the path; for a video, use demo.launch.py source:=...")
    if player == "rosbag2" and not _is_installed("ros2bag"):
        raise MediaError("rosbag2 is not installed. Install it, or give player:=source_node.")
    bag = files.bag_root(bag)
    has_only_rosbag2 = _is_installed("ros2bag") and not _can_read(bag)
    if has_only_rosbag2 and player != "source_node" and (bag / files.METADATA).is_file():
        return _find_camera_in_metadata(bag, topic)
    types = Counter[str]()
    with open_bag(bag) as opened:
        camera, _ = cameras.choose_camera(opened, topic, DecoderSettings())
        for channel, count in opened.counts.items():
            types[channel.type] += count
    base = _absolute(camera.base_topic)
    return RecordedCamera(
        bag, camera.topic, base, camera.is_compressed_image, camera.frame_count, types, camera.is_video, opened.notes
    )


def _find_camera_in_metadata(bag: Path, topic: str) -> RecordedCamera:
    """Find the camera by the topics in metadata.yaml alone. Without our bag libraries, no frame can be read."""
    info = metadata.read(bag, [])
    types = Counter[str]()
    image_types = {}
    for channel in info.channels:
        types[channel.type] += info.counts[channel.topic]
        if channel.type.endswith(("/Image", "/CompressedImage")):
            image_types[channel.topic] = channel.type
    bases = {name: _absolute(name.removesuffix("/compressed").removesuffix("/zstd")) for name in sorted(image_types)}
    if topic:
        matches = [name for name, base in bases.items() if _absolute(topic) in (base, name)]
    else:
        matches = [name for name in bases if "enhanced" not in name and not non_cameras.reason_by_name(name, "")]
    if len({bases[name] for name in matches}) != 1:
        raise MediaError(f"Choose the camera with image:=. The bag's image topics: {', '.join(bases) or 'none'}.")
    name = matches[0]  # A camera's raw topic sorts before its compressed one.
    is_compressed = image_types[name].endswith("CompressedImage")
    return RecordedCamera(bag, name, bases[name], is_compressed, info.counts[name], types)


def choose_players(camera: RecordedCamera, player: str) -> list[str]:
    """Return the players to try, in order. For "auto", rosbag2 comes first if it can play this bag."""
    if player == "rosbag2" and camera.video:
        raise MediaError("The camera is H.264 or H.265, which rosbag2 does not decode. Give player:=source_node.")
    if player != "auto":
        return [player]
    players = []
    is_intact = not camera.notes and (camera.path / files.METADATA).is_file()
    if is_intact and not camera.video and _is_installed("ros2bag"):
        players.append("rosbag2")
    if _can_read(camera.path):
        players.append("source_node")
    return players


def rosbag2_command(
    camera: RecordedCamera, rate: float, own_topics: Iterable[str], scratch: Path, *, loop: bool
) -> list[str]:
    """Return the `ros2 bag play` command, which starts paused.

    `own_topics` are those that the enhancer publishes. Whatever the bag holds on them is played under /recorded.
    `scratch` is a folder for a file that the command refers to.
    """
    read_ahead = _MAX_READ_AHEAD_MESSAGES
    if large := sum(count for type_name, count in camera.types.items() if type_name.endswith(_LARGE_TYPES)):
        read_ahead = min(_READ_AHEAD_LARGE_MESSAGES * camera.types.total() // large, read_ahead)
    command = ["ros2", "bag", "play", str(camera.path), "--start-paused", "--disable-keyboard-controls"]
    command += [f"--clock={_CLOCK_RATE_HZ}", f"--rate={rate}"]
    if loop:
        command.append("--loop")
    command += [f"--read-ahead-queue-size={read_ahead}", f"--wait-for-all-acked={_ACKNOWLEDGE_TIMEOUT_MS}"]
    command += _reliable_qos_options(camera.topic, scratch)
    return [*command, "--remap", *(f"{topic}:={_RECORDED_PREFIX}{topic}" for topic in own_topics)]


def _reliable_qos_options(topic: str, scratch: Path) -> list[str]:
    """Return the options that play `topic` reliably. One that was recorded best-effort would otherwise lose frames."""
    from rclpy.qos import QoSProfile
    from rosbag2_py import PlayOptions

    try:
        PlayOptions().topic_qos_profile_overrides = {topic: QoSProfile(depth=1)}
    except (RuntimeError, TypeError):  # rosbag2 was built with another pybind11 than rclpy, and would fail on these.
        return []
    profile = {"reliability": "reliable", "durability": "volatile", "history": "keep_last", "depth": REPLAY_QUEUE}
    path = scratch / "qos.yaml"
    path.write_text(yaml.safe_dump({topic: profile}))
    return [f"--qos-profile-overrides-path={path}"]


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _can_read(bag: Path) -> bool:
    """Return whether the libraries that we need for this bag are installed. Only pip has them."""
    needs_mcap = bag.suffix == ".mcap" or any(bag.glob("*.mcap*"))
    return _is_installed("rosbags") and (not needs_mcap or _is_installed("mcap"))


def _is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None
