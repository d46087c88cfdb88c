"""An output appears whole or not at all, and never at an input's cost."""

import contextlib
import os
import shutil
import signal
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from uw_enhance_ros.media.errors import MediaError

PARTIAL = ".partial-"


def exists(path: Path) -> bool:
    """An empty folder is no output yet."""
    if path.is_dir():
        return any(not entry.name.startswith(PARTIAL) for entry in path.iterdir())
    return os.path.lexists(path)


def check_apart(target: Path, inputs: Iterable[Path]) -> None:
    """Links are followed, also those in an input folder."""
    out = target.resolve()
    for source in inputs:
        members = [path for path in source.iterdir() if path.is_symlink()] if source.is_dir() else []
        for real in (path.resolve() for path in (source, *members)):
            same = out.exists() and real.exists() and out.samefile(real)
            if same or real.is_relative_to(out) or out.is_relative_to(real):
                raise MediaError(f"Writing {target} would change the input {source}. Choose an output apart from it.")


def collision(metrics: Path) -> MediaError:
    return MediaError(f"--metrics {metrics} collides with an output. Give it a name of its own.")


def check_free(target: Path, *, force: bool) -> None:
    if exists(target) and not force:
        raise MediaError(f"{target} exists. Choose another name, or give --force to replace it.")
    if not (above := next(parent for parent in target.absolute().parents if parent.exists())).is_dir():
        raise MediaError(f"{target} would lie inside {above}, which is a file. Choose another name.")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise MediaError(f"{target} is a device or a pipe. Name a file or a folder.")


@contextlib.contextmanager
def staged(target: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Gives a path of the same name in a hidden folder, to write a file or a folder to.

    It moves to `target` when the block ends well. In a folder that exists, the files named in
    `outdated` go, those of the same names are replaced, and the rest stay.
    """
    target = target.resolve()
    made = [parent for parent in target.parents if not parent.exists()]
    # Inside a folder that exists, which may be the root of another disk.
    home = target if target.is_dir() else target.parent
    stage = _hidden_folder(home)
    try:
        new = stage / target.name
        yield new
        for path in sorted(new.iterdir()) if new.is_dir() else [new]:
            with path.open("rb") as file:
                os.fsync(file.fileno())  # Some file systems only now report that they are full.
        with _undisturbed():
            _move(new, target, outdated)
    finally:
        with _undisturbed():
            shutil.rmtree(stage, ignore_errors=True)
            with contextlib.suppress(OSError):  # Only those that are still empty
                for parent in made:
                    parent.rmdir()


def _hidden_folder(home: Path, tries: int = 5) -> Path:
    """A job that fails beside this one removes the empty folders that it made, and `home` may be among them."""
    try:
        home.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=PARTIAL, dir=home))
    except (FileNotFoundError, FileExistsError):
        if tries == 1:
            raise
        return _hidden_folder(home, tries - 1)


def check_kind(target: Path, *, folder: bool) -> None:
    if target.exists() and target.is_dir() != folder:
        found, needed = ("file", "folder") if folder else ("folder", "file")
        raise MediaError(f"{target} is a {found}, but this output is a {needed}. Choose another name.")


def _move(new: Path, target: Path, outdated: Collection[str]) -> None:
    if not (new.is_dir() and target.is_dir()):
        new.replace(target)
        return
    names = {path.name for path in new.iterdir()}
    for path in sorted(target.iterdir()):
        if path.name in names and path.is_dir():
            check_kind(path, folder=False)
    for path in target.iterdir():
        if path.name not in names and path.name in outdated and not path.is_dir():
            path.unlink()
    for name in sorted(names, key=lambda name: name.endswith(".yaml")):  # A bag's metadata last
        (new / name).replace(target / name)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Ctrl-C waits until the block has ended."""
    caught: list[int] = []
    handlers = {}
    with contextlib.suppress(ValueError):  # Only the main thread has handlers, and only it is interrupted.
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, lambda received, _frame: caught.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
