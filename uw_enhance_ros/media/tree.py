"""What a camera card or a folder of dives holds."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from uw_enhance_ros.media import subtitles, video
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.photos.files import CAMERA_RAW, DEVELOP_FIRST, is_image, natural_key

_OF_THE_SYSTEM = ("System Volume Information", "$RECYCLE.BIN", "lost+found")
_PREVIEWS = (".lrv", ".lrf")


@dataclass
class Tree:
    recordings: list[Path] = field(default_factory=list)  # Videos and bags
    albums: list[Path] = field(default_factory=list)  # Folders with pictures
    skipped: list[Path] = field(default_factory=list)


def walk(root: Path) -> Tree | None:
    """None for what is one input: a file, a bag, or a folder with pictures and nothing else to enhance."""
    if not root.is_dir() or ((root / files.METADATA).is_file() and files.is_bag(root)):
        return None
    tree = Tree()
    _add(root, tree, (root.resolve(),))
    return None if tree.recordings == [root] or (not tree.recordings and tree.albums in ([], [root])) else tree


def _add(folder: Path, tree: Tree, above: tuple[Path, ...]) -> None:
    entries = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=natural_key)
    videos = [path for path in entries if path.suffix.lower() in video.SUFFIXES and path.is_file()]
    folders = [path for path in entries if path.is_dir() and path.name not in _OF_THE_SYSTEM]
    if files.is_one_bag(folder) and ((folder / files.METADATA).is_file() or not (videos or folders)):
        tree.recordings.append(folder)
        return
    bags = [path for path in files.stored(folder) if files.is_packed(path) or files.by_contents(path)]
    pictures = list(filter(is_image, entries))
    tree.recordings += [*videos, *bags]
    tree.albums += [folder] * bool(pictures)
    taken = {*videos, *bags, *pictures, *folders, *(path for each in videos for path in subtitles.beside(each))}
    tree.skipped += [path for path in entries if path not in taken]
    for inner in folders:
        if inner.resolve() in above or not os.access(inner, os.R_OK | os.X_OK):  # A link that leads back up
            tree.skipped.append(inner)
        else:
            _add(inner, tree, (*above, inner.resolve()))


def is_side_file(path: Path, inputs: Iterable[Path]) -> bool:
    """What a shell's * brings along with a camera's videos."""
    if path.suffix.lower() in _PREVIEWS:
        return any(other.suffix.lower() in video.SUFFIXES for other in inputs)
    return path.suffix.lower() in (".thm", *subtitles.SUFFIXES) and path.is_file()


def about_skipped(skipped: Iterable[Path]) -> str:
    kinds = Counter(path.suffix or path.name for path in skipped)
    listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common(8)) + ", ..." * (len(kinds) > 8)
    raw = any(kind.lower() in CAMERA_RAW for kind in kinds)
    return f"Skipped {kinds.total()} other files or folders: {listed}." + f" {DEVELOP_FIRST}" * raw if kinds else ""
