"""Which files make up a bag."""

import re
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import is_image, natural_key

METADATA = "metadata.yaml"
MAGIC = {"db3": b"SQLite format 3\0", "mcap": b"\x89MCAP0\r\n", "bag": b"#ROSBAG V2.0\n"}
_NAME = re.compile(r"[^.].*\.(db3|mcap|bag)(\.zstd|\.zst|\.active)?", re.IGNORECASE | re.DOTALL)


def by_contents(path: Path) -> str:
    """db3, mcap or bag, by a file's first bytes; empty for another file."""
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for kind, magic in MAGIC.items() if start.startswith(magic)), "")


def storage_of(path: Path) -> str:
    """By its first bytes, or else its name."""
    named = _NAME.fullmatch(path.name)
    return by_contents(path) or (named[1].lower() if named else "")


def is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".zstd", ".zst")


def plain_name(path: Path) -> str:
    return path.stem if is_packed(path) else path.name


def is_bag(path: Path) -> bool:
    if not path.is_dir():
        return path.is_file() and (path.name == METADATA or bool(storage_of(path)))
    count, pictures = len(stored(path)), sum(map(is_image, path.iterdir()))
    return bool(count or not pictures) if (path / METADATA).is_file() else count >= max(pictures, 1)


def is_one_bag(folder: Path) -> bool:
    """And not a folder that holds several, or one of ROS 1."""
    kinds = {(_series(plain_name(path)), storage_of(path)) for path in stored(folder)}
    return is_bag(folder) and ((folder / METADATA).is_file() or (len(kinds) == 1 and kinds.pop()[1] != "bag"))


def root(path: Path) -> Path:
    """A bag's folder stands for its metadata file."""
    return path.parent if path.name == METADATA and path.is_file() else path


def in_folder(folder: Path, listed: Sequence[str], notes: list[str]) -> list[Path]:
    """The storage files, in order. `listed` is what the metadata names, which may be out of date."""
    # Where a file is there both packed and plain, the recorder was cut off while it packed it.
    found = {plain_name(path): path for path in sorted(stored(folder), key=is_packed, reverse=True)}
    names = list(dict.fromkeys(plain_name(Path(name)) for name in listed))
    if missing := [name for name in names if name not in found]:
        notes.append(f"{METADATA} lists {', '.join(missing)}, which the folder lacks.")
    chosen = [name for name in names if name in found]
    for name in sorted(found.keys() - chosen, key=lambda name: natural_key(Path(name))):
        belongs = len(missing) == len(names) or _series(name) in map(_series, names)
        chosen += [name] if belongs else []
        if names:
            notes.append(f"{METADATA} does not list {name}, which is {'read too' if belongs else 'left out'}.")

    if not chosen:
        raise MediaError(f"{folder} has a {METADATA} but no .db3 or .mcap file. Copy the whole bag again.")
    files = [found[name] for name in chosen]
    kinds = {storage_of(path) for path in files}
    if "bag" in kinds or len(kinds) > 1 or (not names and len(set(map(_series, chosen))) > 1):
        raise MediaError(f"{folder} is no bag, but holds some: {', '.join(chosen[:5])}. Give those as the inputs.")
    return files


def _series(name: str) -> str:
    """What the files of a split bag have in common."""
    return re.sub(r"_\d+(?=\.\w+$)|^\d+_|_\d{4}(_\d\d){2}-\d\d(_\d\d){2}", "", name)


def stored(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _NAME.fullmatch(path.name) and path.is_file()]
