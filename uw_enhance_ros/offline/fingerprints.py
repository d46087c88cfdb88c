"""Notes the state of a job's input files, so that a later run can tell which of them have changed.

A fingerprint is the list [size, modification time, change time, digest], with the times in nanoseconds. The times only
save reading the file. A card that was copied or mounted anew has other times, and the digest then decides.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES

Fingerprint = list[int | str]

# A photo is digested whole. Of a video or a bag, so many blocks are, evenly spread from its start to its end.
_SAMPLED_BLOCKS = 64
_BLOCK_BYTES = 1 << 16


def take(path: Path, earlier: Sequence[int | str] = ()) -> Fingerprint:
    """Returns a file's fingerprint. It is not read if its size and times are those of the `earlier` one."""
    status = path.stat()
    state: Fingerprint = [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return list(earlier) if list(earlier[:-1]) == state else [*state, _digest(path, status.st_size)]


def same_content(first: Sequence[int | str], second: Sequence[int | str]) -> bool:
    return (first[0], first[-1]) == (second[0], second[-1])


def _digest(path: Path, size: int) -> str:
    offsets: Sequence[int] = range(0, size, _BLOCK_BYTES)
    if len(offsets) > _SAMPLED_BLOCKS and path.suffix.lower() not in IMAGE_SUFFIXES:
        offsets = [(size - _BLOCK_BYTES) * block // (_SAMPLED_BLOCKS - 1) for block in range(_SAMPLED_BLOCKS)]
    digest = hashlib.blake2b(digest_size=16)
    with path.open("rb") as file:
        for offset in offsets:
            file.seek(offset)
            digest.update(file.read(_BLOCK_BYTES))
    return digest.hexdigest()
