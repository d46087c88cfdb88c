"""Keeps a run from writing over anything that it reads, by whatever path, link or flag it comes to that."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Hashable, Iterable
from pathlib import Path

from uw_enhance_ros.media import subtitles
from uw_enhance_ros.media.errors import MediaError


class ReadPaths:
    """The files and folders that a run reads. Adding one and checking one each take constant time.

    A path may have an `owner`, such as the job that reads it, whose own outputs a check can then disregard.
    """

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        # Each maps a key to the owners, with the path by which each of them has named it.
        self._real_paths: dict[str, dict[Hashable, Path]] = defaultdict(dict)
        self._ancestors: dict[str, dict[Hashable, Path]] = defaultdict(dict)  # The folders above those
        self._identities: dict[tuple[int, int], dict[Hashable, Path]] = defaultdict(dict)  # Device and inode
        for path in paths:
            self.add(path)

    def add(self, path: Path, owner: Hashable = None) -> None:
        """Add an input: a file with the subtitles beside it, or a folder with whatever its entries are links to."""
        self._add_one(path, path, owner)
        if not path.is_dir():
            for subtitle_file in subtitles.find_beside(path):
                self._add_one(subtitle_file, subtitle_file, owner)
            return
        with contextlib.suppress(OSError), os.scandir(path) as entries:  # The job reports a folder it cannot read.
            for entry in entries:
                if entry.is_symlink():
                    self._add_one(Path(entry.path), path, owner)

    def check(self, target: Path, *, except_of: Hashable = ...) -> None:
        """Raise MediaError for an output that is one of the paths, contains one or lies inside one."""
        real_target = os.path.realpath(target)
        found = [self._real_paths.get(each) for each in (real_target, *_folders_above(real_target))]
        found += [self._ancestors.get(real_target), self._identities.get(_identity(real_target))]
        for owners in filter(None, found):
            for owner, source in owners.items():
                if owner != except_of:
                    raise MediaError(
                        f"Writing {target} would change the input {source}. Choose an output apart from it."
                    )

    def _add_one(self, path: Path, named: Path, owner: Hashable) -> None:
        real_path = os.path.realpath(path)
        self._real_paths[real_path][owner] = named
        for folder in _folders_above(real_path):
            if len(self._ancestors[folder]) < 2:  # Of two owners, at least one is not the exception.
                self._ancestors[folder].setdefault(owner, named)
        if (identity := _identity(real_path)) != _NO_IDENTITY:
            self._identities[identity][owner] = named


_NO_IDENTITY = -1, -1


def _identity(path: str) -> tuple[int, int]:
    """This is the same for hard links, and for two spellings on a file system that ignores case."""
    try:
        status = os.stat(path)
    except OSError:
        return _NO_IDENTITY
    return status.st_dev, status.st_ino


def _folders_above(path: str) -> list[str]:
    folders = []
    while (parent := os.path.dirname(path)) != path:
        folders.append(path := parent)
    return folders
