"""Reads and writes a ROS 2 bag's metadata.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from uw_enhance_ros.media.bags.files import METADATA, plain_name
from uw_enhance_ros.media.bags.model import Channel, Form

ROOT = "rosbag2_bagfile_information"
_UNSET = {"sec": 0, "nsec": 0}
RELIABLE = yaml.safe_dump(
    [
        {"history": 1, "depth": 10, "reliability": 1, "durability": 2, "liveliness": 1}
        | {name: dict(_UNSET) for name in ("deadline", "lifespan", "liveliness_lease_duration")}
        | {"avoid_ros_namespace_conventions": False}
    ]
)
# Up to version 8 a policy is its place in these lists; from 9 on, its name.
_POLICIES = {
    "history": ["system_default", "keep_last", "keep_all", "unknown"],
    "reliability": ["system_default", "reliable", "best_effort", "unknown", "best_available"],
    "durability": ["system_default", "transient_local", "volatile", "unknown", "best_available"],
    "liveliness": ["system_default", "automatic", "manual_by_node", "manual_by_topic", "unknown", "best_available"],
}


class Metadata(NamedTuple):
    version: int = 8
    files: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()
    counts: Mapping[str, int] = {}
    total: int | None = None
    custom: tuple[tuple[str, str], ...] = ()


def read(folder: Path, notes: list[str]) -> Metadata:
    """The storage files are the truth, so metadata that is missing or damaged only earns a note."""
    try:
        info = yaml.safe_load((folder / METADATA).read_bytes())[ROOT]
        topics = info["topics_with_message_count"]
        counts: dict[str, int] = {}
        for entry in topics:
            name = str(entry["topic_metadata"]["name"])
            counts[name] = counts.get(name, 0) + int(entry["message_count"])
        return Metadata(
            max(8, min(int(info["version"]), 9)),
            tuple(map(str, info["relative_file_paths"])),
            tuple(_channel(entry["topic_metadata"]) for entry in topics),
            counts,
            int(info["message_count"]),
            tuple((str(key), str(value)) for key, value in (info.get("custom_data") or {}).items()),
        )
    except FileNotFoundError:
        notes.append(f"The bag has no {METADATA}, as after a power loss. Its storage files are read without it.")
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
        notes.append(f"The bag's {METADATA} is damaged. Its storage files are read without it.")
    return Metadata()


def own_files(folder: Path) -> set[str]:
    """The names of the files that belong to the bag in this folder, if there is one."""
    listed = read(folder, []).files if folder.is_dir() else ()
    return {plain_name(Path(name)) + end for name in listed for end in ("", ".zstd", "-wal", "-shm")}


def _channel(topic: Mapping[str, Any]) -> Channel:
    qos = topic.get("offered_qos_profiles") or ""
    return Channel(
        str(topic["name"]),
        str(topic["type"]),
        digest=str(topic.get("type_description_hash") or ""),
        serialization=str(topic["serialization_format"]),
        qos=qos if isinstance(qos, str) else yaml.safe_dump(qos, sort_keys=False),
    )


def qos_for(version: int, text: str) -> str:
    """The profiles in the spelling of this version: the same text, if they are in it."""
    profiles = _profiles(text)
    respelt = [dict(profile) for profile in profiles]
    for profile in respelt:
        for policy, names in _POLICIES.items():
            value = profile.get(policy)
            if version < 9 and value in names:
                profile[policy] = names.index(value)
            elif version >= 9 and isinstance(value, int) and 0 <= value < len(names):
                profile[policy] = names[value]
    return text if profiles and respelt == profiles else yaml.safe_dump(respelt, sort_keys=False) if profiles else ""


def is_latched(qos: str) -> bool:
    return any(profile.get("durability") in (1, "transient_local") for profile in _profiles(qos))


def _profiles(text: str) -> list[dict[str, Any]]:
    try:
        profiles = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError):
        return []
    return [profile for profile in profiles if isinstance(profile, dict)] if isinstance(profiles, list) else []


def describe(form: Form, file: str, counts: Mapping[Channel, int], start: int, end: int) -> dict[str, Any]:
    """What goes under ROOT, for a bag of one file."""
    span = {
        "starting_time": {"nanoseconds_since_epoch": start},
        "duration": {"nanoseconds": max(0, end - start)},
        "message_count": sum(counts.values()),
    }
    topics = []
    for channel, count in counts.items():
        qos = qos_for(form.version, channel.qos)
        topic = {
            "name": channel.topic,
            "type": channel.type,
            "serialization_format": channel.serialization,
            "offered_qos_profiles": _profiles(qos) if form.version >= 9 else qos,
            "type_description_hash": channel.digest,
        }
        topics.append({"topic_metadata": topic, "message_count": count})
    mode = form.compression if form.compression in ("file", "message") else ""
    return {
        "version": form.version,
        "storage_identifier": "mcap" if form.storage == "mcap" else "sqlite3",
        **span,
        "topics_with_message_count": topics,
        "compression_format": "zstd" if mode else "",
        "compression_mode": mode.upper(),
        "relative_file_paths": [file + ".zstd" if mode == "file" else file],
        "files": [{"path": file, **span}],
        "custom_data": dict(form.custom) or None,
        "ros_distro": "",
    }


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def dump(document: Mapping[str, Any]) -> str:
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=1 << 20)
