"""Checks a job, and runs it so that its outputs appear whole or not at all."""

import contextlib
import errno
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files, is_bag, metadata, open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.footage import IMAGE_SUFFIXES
from uw_enhance_ros.media.video_writer import CODECS
from uw_enhance_ros.offline import footage_job, table
from uw_enhance_ros.offline.job import Job, Progress, Summary, Tally

# What only some kinds of input can do: the field of a Job, its flag and the kinds.
OPTIONS = (
    ("topics", "--topic", ("bag",)),
    ("replace", "--replace", ("bag",)),
    ("side_by_side", "--side-by-side", ("video", "picture", "folder")),
    ("rate", "--rate", ("folder",)),
)
_FOOTAGE = {
    "video": footage_job.enhance_video,
    "picture": footage_job.enhance_photo,
    "folder": footage_job.enhance_folder,
}
_SUFFIXES = {"video": tuple(CODECS), "picture": IMAGE_SUFFIXES}
_STORAGES = (".db3", ".mcap", ".bag")


def kind_of(path: Path) -> str:
    """bag, folder, picture or video."""
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if not (path.is_dir() or path.is_file()):
        raise MediaError(f"{path} is a device or a pipe. Give a bag, a video, a picture or a folder.")
    if is_bag(path):
        return "bag"
    return "folder" if path.is_dir() else "picture" if path.suffix.lower() in IMAGE_SUFFIXES else "video"


def run(job: Job, progress: Progress = lambda _done, _expected: None) -> Summary:
    """Raises MediaError for a job that cannot be done, and OSError where the disk fails it."""
    kind = kind_of(job.input)
    _check(job, kind)
    with disk_errors(job.output), contextlib.ExitStack() as stack:
        inner = job.metrics and job.metrics.resolve().parent == job.output.resolve()
        rows = stack.enter_context(staging.staged(job.metrics)) if job.metrics and not inner else None
        path = stack.enter_context(staging.staged(job.output, metadata.own_files(job.output) if kind == "bag" else ()))
        rows = path.with_name(path.name + ".csv") if inner else rows
        with table.create(rows) if rows else contextlib.nullcontext() as file:
            tally = Tally(table.Table(file, job.name or job.input.name) if file else None, progress)
            if kind == "bag":
                _run_bag(job, path, tally)
            else:
                _FOOTAGE[kind](job, path, tally)
        if inner and rows and job.metrics:
            if (path / job.metrics.name).exists():
                raise staging.collision(job.metrics)
            rows.rename(path / job.metrics.name)
    return tally.summary


@contextlib.contextmanager
def disk_errors(output: Path) -> Iterator[None]:
    """Errors in writing, as an OSError that says what was being written."""
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(errno.EIO, f"Cannot write {output}: {error}. Check the free space. Nothing was kept") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        text = f"Cannot write {output}: {error.strerror}. Free some space, or write to another disk. Nothing was kept"
        raise OSError(error.errno, text) from None


def _run_bag(job: Job, path: Path, tally: Tally) -> None:
    with open_bag(job.input, path.parent) as bag:
        from uw_enhance_ros.offline.bag_job import enhance_bag  # Needs rosbags, as open_bag has checked.

        own, given = "." + bag.form.storage, job.output.suffix.lower()
        bare = bag.form.ros1 or given == own
        if given in (*_STORAGES, *CODECS, *IMAGE_SUFFIXES) and given != own:
            choice = f"End its name with {own}" + ("" if bag.form.ros1 else ", or name a folder")
            raise MediaError(f"The output keeps the input's storage, so it cannot be {job.output.name}. {choice}.")
        _check_place(job, folder=not bare)
        enhance_bag(job, bag, path, tally)


def _check(job: Job, kind: str) -> None:
    for name, flag, kinds in OPTIONS:
        if getattr(job, name) and kind not in kinds:
            raise MediaError(f"{flag} is for a {' or a '.join(kinds)}, and {job.input} is a {kind}. Leave it out.")
    for target in filter(None, (job.output, job.metrics)):
        staging.check_apart(target, [files.root(job.input)])
        staging.check_free(target, force=job.force)
    if job.metrics:
        staging.check_kind(job.metrics, folder=False)
        if job.metrics.resolve().parent != job.output.resolve() and job.metrics.resolve().is_relative_to(
            job.output.resolve()
        ):
            raise staging.collision(job.metrics)
    suffix = job.output.suffix.lower()
    if kind in _SUFFIXES and suffix not in _SUFFIXES[kind]:
        raise MediaError(
            f"{job.input} is taken for a {kind}, so end the output's name with {', '.join(_SUFFIXES[kind])}."
        )
    if kind == "folder" and suffix in (*CODECS, *IMAGE_SUFFIXES, *_STORAGES):
        raise MediaError(f"{job.input} is a folder of pictures, so the output is a folder too, not {job.output.name}.")
    if kind != "bag":
        _check_place(job, folder=kind == "folder")


def _check_place(job: Job, *, folder: bool) -> None:
    staging.check_kind(job.output, folder=folder)
    if not folder and job.metrics and job.metrics.resolve().parent == job.output.resolve():
        raise MediaError(f"--metrics {job.metrics} lies inside {job.output}, which is a file. Put it elsewhere.")
