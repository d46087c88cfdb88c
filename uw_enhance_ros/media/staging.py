"""Writes outputs so that each appears completely or not at all.

The `check_` functions run before a job starts, and raise MediaError. The job then writes inside `staged`, to a hidden
folder on the same file system, from which the result is renamed into place.
"""

import contextlib
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from uw_enhance_ros.media.errors import MediaError

_STAGING_PREFIX = ".partial-"
_MKDIR_ATTEMPTS = 5


def exists(path: Path) -> bool:
    """Tell whether an output is there already. A folder that holds nothing but staging folders does not count."""
    if path.is_dir():
        return any(not entry.name.startswith(_STAGING_PREFIX) for entry in path.iterdir())
    return os.path.lexists(path)


def check_available(target: Path, *, force: bool) -> None:
    """Refuse an output that exists, unless `force` is set, and one that cannot be a file or a folder."""
    if exists(target) and not force:
        raise MediaError(f"{target} exists. Choose another name, or give --force to replace it.")
    nearest_parent = next(parent for parent in target.absolute().parents if parent.exists())
    if not nearest_parent.is_dir():
        raise MediaError(f"{target} would lie inside {nearest_parent}, which is a file. Choose another name.")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise MediaError(f"{target} is a device or a pipe. Name a file or a folder.")


def check_kind(target: Path, *, folder: bool) -> None:
    """Refuse to replace a file by a folder, or a folder by a file."""
    if target.exists() and target.is_dir() != folder:
        found, needed = ("file", "folder") if folder else ("folder", "file")
        raise MediaError(f"{target} is a {found}, but this output is a {needed}. Choose another name.")


def metrics_collision_error(metrics: Path) -> MediaError:
    """Make the error for a metrics table that has the path of another output."""
    return MediaError(f"--metrics {metrics} collides with an output. Give it a name of its own.")


def copy_modification_time(source: Path, output: Path) -> None:
    """For a picture or a clip without a date inside, that time is all that says when it was taken."""
    with contextlib.suppress(PermissionError):  # Some network and FAT mounts refuse it.
        os.utime(output, ns=(time.time_ns(), source.stat().st_mtime_ns))


@contextlib.contextmanager
def staged(target: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a path with the target's name in a hidden folder, for the caller to write a file or a folder to.

    If the block ends without an exception, the result moves to `target`. Where that is an existing folder, files of
    the same names are replaced, the files named in `outdated` are deleted, and all others stay.
    """
    target = target.resolve()
    created_parents = [parent for parent in target.parents if not parent.exists()]
    # An existing folder may be the root of another disk, so the staging folder goes inside it.
    with _errors_naming(target):
        staging_folder = _make_staging_folder(target if target.is_dir() else target.parent)
    try:
        result = staging_folder / target.name
        with _errors_naming(target):
            yield result
        for path in result.iterdir() if result.is_dir() else [result]:
            with path.open("rb") as file:
                os.fsync(file.fileno())  # Some file systems report only now that they are full.
        with _signals_deferred(), _errors_naming(target):
            _move_into_place(result, target, outdated)
    finally:
        with _signals_deferred():
            shutil.rmtree(staging_folder, ignore_errors=True)
            with contextlib.suppress(OSError):  # rmdir fails on the first parent that is not empty.
                for parent in created_parents:
                    parent.rmdir()


@contextlib.contextmanager
def _errors_naming(target: Path) -> Iterator[None]:
    """Make an error about a staging folder, of which the user knows nothing, into one about the output."""
    try:
        yield
    except OSError as error:
        if _STAGING_PREFIX not in str(error.filename):
            raise
        raise OSError(error.errno, error.strerror, str(error.filename2 or target)) from None


def _make_staging_folder(parent: Path, attempts: int = _MKDIR_ATTEMPTS) -> Path:
    """A parallel job that fails removes the empty folders that it created. `parent` may be one, hence the retries."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=parent))
    except (FileNotFoundError, FileExistsError):
        if attempts == 1:
            raise
        return _make_staging_folder(parent, attempts - 1)


def _move_into_place(result: Path, target: Path, outdated: Collection[str]) -> None:
    if not (result.is_dir() and target.is_dir()):
        result.replace(target)
        return
    new_names = {path.name for path in result.iterdir()}
    for path in sorted(target.iterdir()):
        if path.name in new_names and path.is_dir():
            check_kind(path, folder=False)
    for path in target.iterdir():
        if path.name not in new_names and path.name in outdated and not path.is_dir():
            path.unlink()
    # A bag's metadata.yaml moves last, so that it never lists a file that is not there yet.
    for name in sorted(new_names, key=lambda name: name.endswith(".yaml")):
        (result / name).replace(target / name)


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back SIGINT and SIGTERM until the block has ended."""
    received: list[int] = []
    previous_handlers = {}
    with contextlib.suppress(ValueError):  # Only the main thread can set handlers, and only it is interrupted.
        for number in (signal.SIGINT, signal.SIGTERM):
            previous_handlers[number] = signal.signal(number, lambda caught, _frame: received.append(caught))
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
