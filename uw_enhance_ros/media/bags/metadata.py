"""Reads and writes the metadata.yaml of a ROS 2 bag, with the keys that rosbag2 uses."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from uw_enhance_ros.media.bags import qos
from uw_enhance_ros.media.bags.files import METADATA, plain_name
from uw_enhance_ros.media.bags.model import (
    HUMBLE_METADATA_VERSION,
    BagFormat,
    Channel,
    Compression,
    Storage,
    TimeSpan,
)

ROOT_KEY = "rosbag2_bagfile_information"
_LATEST_VERSION = 9
# A storage file can be there compressed, and SQLite can leave its write-ahead log and shared memory beside one.
_STORAGE_FILE_ENDINGS = ("", ".zstd", "-wal", "-shm")
_NO_LINE_WRAPPING = 1 << 20  # A line width for YAML

# The offered_qos_profiles of a topic that we add to a bag
RELIABLE_QOS = yaml.safe_dump(
    [
        {
            "history": 1,  # Keep last
            "depth": 10,
            "reliability": 1,  # Reliable
            "durability": 2,  # Volatile
            "liveliness": 1,  # Automatic
            "deadline": {"sec": 0, "nsec": 0},
            "lifespan": {"sec": 0, "nsec": 0},
            "liveliness_lease_duration": {"sec": 0, "nsec": 0},
            "avoid_ros_namespace_conventions": False,
        }
    ]
)


class Metadata(NamedTuple):
    """What a metadata.yaml states. The defaults stand for a file that is missing or damaged."""

    version: int = HUMBLE_METADATA_VERSION  # The nearest version that can be written
    files: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()
    counts: Mapping[str, int] = {}  # The number of messages on each topic
    message_count: int | None = None
    custom_data: tuple[tuple[str, str], ...] = ()


def read(folder: Path, notes: list[str]) -> Metadata:
    """Read a bag's metadata. A bag can be read without it, so a problem is only appended to `notes`."""
    try:
        information = yaml.safe_load((folder / METADATA).read_bytes())[ROOT_KEY]
        topics = information["topics_with_message_count"]
        counts: Counter[str] = Counter()
        for topic in topics:
            counts[str(topic["topic_metadata"]["name"])] += int(topic["message_count"])
        return Metadata(
            version=max(HUMBLE_METADATA_VERSION, min(int(information["version"]), _LATEST_VERSION)),
            files=tuple(map(str, information["relative_file_paths"])),
            channels=tuple(_to_channel(topic["topic_metadata"]) for topic in topics),
            counts=counts,
            message_count=int(information["message_count"]),
            custom_data=tuple((str(key), str(value)) for key, value in (information.get("custom_data") or {}).items()),
        )
    except FileNotFoundError:
        notes.append(f"The bag has no {METADATA}, as after a power loss. Its storage files are read without it.")
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
        notes.append(f"The bag's {METADATA} is damaged. Its storage files are read without it.")
    return Metadata()


def _to_channel(topic_metadata: Mapping[str, Any]) -> Channel:
    profiles = topic_metadata.get("offered_qos_profiles") or ""  # Up to version 8 this is text, and then a list.
    return Channel(
        topic=str(topic_metadata["name"]),
        type=str(topic_metadata["type"]),
        type_hash=str(topic_metadata.get("type_description_hash") or ""),
        serialization=str(topic_metadata["serialization_format"]),
        qos=profiles if isinstance(profiles, str) else yaml.safe_dump(profiles, sort_keys=False),
    )


def listed_storage_files(folder: Path) -> set[str]:
    """Name the storage files that a bag in this folder may have, so that they can be removed when it is replaced."""
    listed = read(folder, []).files if folder.is_dir() else ()
    return {plain_name(Path(name)) + ending for name in listed for ending in _STORAGE_FILE_ENDINGS}


def describe(bag_format: BagFormat, file_name: str, counts: Mapping[Channel, int], span: TimeSpan) -> dict[str, Any]:
    """Build what goes under ROOT_KEY, for a bag with one storage file."""
    version = bag_format.metadata_version
    topics = []
    for channel, count in counts.items():
        profiles = qos.for_metadata_version(channel.qos, version)
        is_list = version >= qos.FIRST_VERSION_WITH_NAMES
        topic_metadata = {
            "name": channel.topic,
            "type": channel.type,
            "serialization_format": channel.serialization,
            "offered_qos_profiles": qos.parse_profiles(profiles) if is_list else profiles,
            "type_description_hash": channel.type_hash,
        }
        topics.append({"topic_metadata": topic_metadata, "message_count": count})
    extent = {
        "starting_time": {"nanoseconds_since_epoch": span.first},
        "duration": {"nanoseconds": max(0, span.last - span.first)},
        "message_count": sum(counts.values()),
    }
    compression = bag_format.compression
    is_compressed_by_rosbag2 = compression in (Compression.FILE, Compression.MESSAGE)
    return {
        "version": version,
        "storage_identifier": "mcap" if bag_format.storage is Storage.MCAP else "sqlite3",
        **extent,
        "topics_with_message_count": topics,
        "compression_format": "zstd" if is_compressed_by_rosbag2 else "",
        "compression_mode": compression.value.upper() if is_compressed_by_rosbag2 else "",
        "relative_file_paths": [f"{file_name}.zstd" if compression is Compression.FILE else file_name],
        "files": [{"path": file_name, **extent}],
        "custom_data": dict(bag_format.custom_data) or None,
        "ros_distro": "",
    }


class _DumperWithoutAliases(yaml.SafeDumper):
    """Writes a repeated value out in full, as rosbag2 does, and not as a YAML anchor with references."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def to_yaml(document: Mapping[str, Any]) -> str:
    return yaml.dump(document, Dumper=_DumperWithoutAliases, sort_keys=False, width=_NO_LINE_WRAPPING)
