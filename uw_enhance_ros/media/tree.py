"""Searches a folder tree, such as a camera's card, for the videos, bags and photos that a batch run can enhance."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from uw_enhance_ros.media import subtitles, video
from uw_enhance_ros.media.bags import files as bag_files
from uw_enhance_ros.media.photos.files import CAMERA_RAW_ADVICE, CAMERA_RAW_SUFFIXES, is_image, natural_key

_SYSTEM_FOLDERS = ("System Volume Information", "$RECYCLE.BIN", "lost+found")
_PREVIEW_SUFFIXES = (".lrv", ".lrf")  # Action cameras write a low-resolution copy of each video.
_THUMBNAIL_SUFFIX = ".thm"
_MAX_LISTED_SUFFIXES = 8


@dataclass
class FolderContents:
    """What was found in a folder and below it."""

    recordings: list[Path] = field(default_factory=list)  # Videos and bags
    photo_folders: list[Path] = field(default_factory=list)  # Folders that hold photos
    skipped: list[Path] = field(default_factory=list)  # All other files, and the folders that could not be entered
    hidden: list[Path] = field(default_factory=list)  # Files whose names start with a dot
    empty_folders: list[Path] = field(default_factory=list)


def walk(root: Path, *, any_folder: bool = False) -> FolderContents | None:
    """Search `root`. Return None if it is a single input: a file, a bag, or a folder with only photos to enhance.

    With `any_folder`, the last is searched like any other.
    """
    if not root.is_dir() or ((root / bag_files.METADATA).is_file() and bag_files.is_bag(root)):
        return None
    tree = FolderContents()
    _search(root, tree, ancestors=(root.resolve(),))
    is_one_bag = tree.recordings == [root]
    is_one_photo_folder = not tree.recordings and tree.photo_folders in ([], [root])
    return None if is_one_bag or (is_one_photo_folder and not any_folder) else tree


def _search(folder: Path, tree: FolderContents, ancestors: tuple[Path, ...]) -> None:
    entries = sorted((path for path in folder.iterdir() if not path.name.startswith(".")), key=natural_key)
    videos = [path for path in entries if path.suffix.lower() in video.SUFFIXES and path.is_file()]
    subfolders = [path for path in entries if path.is_dir() and path.name not in _SYSTEM_FOLDERS]
    has_metadata = (folder / bag_files.METADATA).is_file()
    if bag_files.is_one_bag(folder) and (has_metadata or not (videos or subfolders)):
        tree.recordings.append(folder)
        return

    storage_files = bag_files.storage_files(folder)
    bags = [path for path in storage_files if bag_files.is_zstd_file(path) or bag_files.storage_by_magic(path)]
    photos = [path for path in entries if is_image(path)]
    subtitle_files = [path for video_path in videos for path in subtitles.find_beside(video_path)]
    tree.recordings += [*videos, *bags]
    if photos:
        tree.photo_folders.append(folder)
    used = {*videos, *bags, *photos, *subfolders, *subtitle_files}
    tree.skipped += [path for path in entries if path not in used]
    tree.hidden += [path for path in sorted(folder.glob(".*")) if path.is_file()]
    if not entries:
        tree.empty_folders.append(folder)

    for subfolder in subfolders:
        is_link_loop = subfolder.resolve() in ancestors
        if is_link_loop or not os.access(subfolder, os.R_OK | os.X_OK):
            tree.skipped.append(subfolder)
        else:
            _search(subfolder, tree, (*ancestors, subfolder.resolve()))


def is_sidecar_file(path: Path, *, beside_video: bool) -> bool:
    """Recognise a preview, thumbnail or subtitle file, which a shell's * puts among the inputs with the videos."""
    suffix = path.suffix.lower()
    if suffix in _PREVIEW_SUFFIXES:  # Without any other video, the user means the preview itself.
        return beside_video
    return suffix in (_THUMBNAIL_SUFFIX, *subtitles.SUFFIXES) and path.is_file()


def describe_skipped(skipped: Iterable[Path]) -> str:
    """Sum up the skipped paths by suffix, in a line for the user. Return "" if there are none."""
    counts = Counter(path.suffix or path.name for path in skipped)
    if not counts:
        return ""
    listed = [f"{count} {suffix}" for suffix, count in counts.most_common(_MAX_LISTED_SUFFIXES)]
    if len(counts) > _MAX_LISTED_SUFFIXES:
        listed.append("...")
    text = f"Skipped {counts.total()} other files or folders: {', '.join(listed)}."
    if any(suffix.lower() in CAMERA_RAW_SUFFIXES for suffix in counts):
        text += f" {CAMERA_RAW_ADVICE}"
    return text
