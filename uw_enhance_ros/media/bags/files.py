"""Recognises bags on disk, and works out which storage files belong to one. It reads at most their first bytes.

A ROS 2 bag is a folder with a metadata.yaml and one or more storage files, each of which may be compressed as a whole.
A storage file on its own is accepted as a bag too, and a ROS 1 bag is always one.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.media.bags.model import Storage
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import is_image, natural_key

METADATA = "metadata.yaml"
MAGIC = {Storage.SQLITE3: b"SQLite format 3\0", Storage.MCAP: b"\x89MCAP0\r\n", Storage.ROS1: b"#ROSBAG V2.0\n"}
# Group 1 is the storage. ROS 1 appends .active to a file while it records.
_STORAGE_FILE_NAME = re.compile(r"[^.].*\.(db3|mcap|bag)(\.zstd|\.zst|\.active)?", re.IGNORECASE | re.DOTALL)
# The files of a split bag differ in a number at the end or at the start of their names, or in a date and time.
_SPLIT_NUMBERING = re.compile(r"_\d+(?=\.\w+$)|^\d+_|_\d{4}(_\d\d){2}-\d\d(_\d\d){2}")
_MAX_LISTED_NAMES = 5


def storage_by_magic(path: Path) -> Storage | None:
    """Identify a storage file by its first bytes."""
    with path.open("rb") as file:
        start = file.read(max(map(len, MAGIC.values())))
    return next((storage for storage, magic in MAGIC.items() if start.startswith(magic)), None)


def storage_of(path: Path) -> Storage | None:
    """Identify a storage file by its first bytes, or by its name if it is compressed or its start is damaged."""
    name = _STORAGE_FILE_NAME.fullmatch(path.name)
    return storage_by_magic(path) or (Storage(name[1].lower()) if name else None)


def storage_files(folder: Path) -> list[Path]:
    """List the files in a folder that are named as storage files are."""
    return [path for path in folder.iterdir() if _STORAGE_FILE_NAME.fullmatch(path.name) and path.is_file()]


def is_zstd_file(path: Path) -> bool:
    return path.suffix.lower() in (".zstd", ".zst")


def plain_name(path: Path) -> str:
    """Return the name that the file has once it is decompressed."""
    return path.stem if is_zstd_file(path) else path.name


def is_bag(path: Path) -> bool:
    """Tell whether a path is to be read as a bag. A folder that also holds images is judged by what prevails."""
    if not path.is_dir():
        return path.is_file() and (path.name == METADATA or storage_of(path) is not None)
    storage_count = len(storage_files(path))
    image_count = sum(map(is_image, path.iterdir()))
    if (path / METADATA).is_file():
        return storage_count > 0 or image_count == 0
    return storage_count >= max(image_count, 1)


def is_one_bag(folder: Path) -> bool:
    """Tell a ROS 2 bag from a folder that holds several bags, or a ROS 1 bag."""
    recordings = {(_name_without_numbering(plain_name(path)), storage_of(path)) for path in storage_files(folder)}
    is_one_recording = len(recordings) == 1 and all(storage is not Storage.ROS1 for _, storage in recordings)
    return is_bag(folder) and ((folder / METADATA).is_file() or is_one_recording)


def bag_root(path: Path) -> Path:
    """Return the bag's folder if the path names its metadata.yaml, and otherwise the path itself."""
    return path.parent if path.name == METADATA and path.is_file() else path


def files_of_bag(folder: Path, listed: Sequence[str], notes: list[str]) -> list[Path]:
    """List a bag's storage files in the order of recording. Raises MediaError if they are not those of one bag.

    `listed` has the names in metadata.yaml, which may be out of date. Each disagreement is appended to `notes`.
    """
    # If a file is there both compressed and plain, the recorder stopped while compressing it. So the plain one wins.
    present = {plain_name(path): path for path in sorted(storage_files(folder), key=is_zstd_file, reverse=True)}
    listed_names = list(dict.fromkeys(plain_name(Path(name)) for name in listed))
    chosen = [name for name in listed_names if name in present]
    missing = [name for name in listed_names if name not in present]
    if missing:
        notes.append(f"{METADATA} lists {', '.join(missing)}, which the folder lacks.")

    listed_recordings = set(map(_name_without_numbering, listed_names))
    list_is_useless = not chosen
    for name in sorted(present.keys() - chosen, key=lambda name: natural_key(Path(name))):
        belongs = list_is_useless or _name_without_numbering(name) in listed_recordings
        if belongs:
            chosen.append(name)
        if listed_names:
            notes.append(f"{METADATA} does not list {name}, which is {'read too' if belongs else 'left out'}.")

    if not chosen:
        raise MediaError(f"{folder} has a {METADATA} but no .db3 or .mcap file. Copy the whole bag again.")
    paths = [present[name] for name in chosen]
    storages = {storage_of(path) for path in paths}
    has_several_recordings = not listed_names and len(set(map(_name_without_numbering, chosen))) > 1
    if Storage.ROS1 in storages or len(storages) > 1 or has_several_recordings:
        examples = ", ".join(chosen[:_MAX_LISTED_NAMES])
        raise MediaError(f"{folder} is no bag, but holds some: {examples}. Give those as the inputs.")
    return paths


def _name_without_numbering(name: str) -> str:
    return _SPLIT_NUMBERING.sub("", name)
