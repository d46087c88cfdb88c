"""Checks a job, and runs it so that its outputs appear whole or not at all."""

import contextlib
import errno
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media import staging, subtitles, video
from uw_enhance_ros.media.bags import files, is_bag, metadata, open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES, images_in, refuse_camera_raw
from uw_enhance_ros.media.video import WRITTEN
from uw_enhance_ros.offline import photo_job, table
from uw_enhance_ros.offline.job import Job, Progress, Summary, Tally

FILMED = "bag that becomes a video"
# What only some kinds of input can do: the field of a Job, its flag and the kinds.
OPTIONS = (
    ("topics", "--topic", ("bag", FILMED)),
    ("replace", "--replace", ("bag",)),
    ("side_by_side", "--side-by-side", ("video", "picture", "folder", FILMED)),
    ("rate", "--rate", ("folder",)),
    ("start", "--start", ("video", "bag", FILMED)),
    ("end", "--end", ("video", "bag", FILMED)),
    ("crf", "--crf", ("video", "bag", FILMED)),
    ("uniform", "--uniform", ("folder",)),
    ("no_stereo", "--no-stereo", ("bag",)),
)
_SUFFIXES = {"video": tuple(WRITTEN), "picture": IMAGE_SUFFIXES}
_STORAGES = (".db3", ".mcap", ".bag")


def kind_of(path: Path) -> str:
    """bag, folder, picture or video."""
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if not (path.is_dir() or path.is_file()):
        raise MediaError(f"{path} is a device or a pipe. Give a bag, a video, a picture or a folder.")
    if is_bag(path):
        return "bag"
    refuse_camera_raw(path)
    return "folder" if path.is_dir() else "picture" if path.suffix.lower() in IMAGE_SUFFIXES else "video"


def run(job: Job, progress: Progress = lambda _done, _expected: None) -> Summary:
    """Raises MediaError for a job that cannot be done, and OSError where the disk fails it."""
    kind = kind_of(job.input)
    kind = FILMED if kind == "bag" and job.output.suffix.lower() in WRITTEN else kind
    _check(job, kind)
    sidecars = _subtitles(job) if kind == "video" else {}
    with disk_errors(job.output), contextlib.ExitStack() as stack:
        for target, text in sidecars.items():
            stack.enter_context(staging.staged(target)).write_bytes(text)
        inner = job.metrics and job.metrics.resolve().parent == job.output.resolve()
        rows = stack.enter_context(staging.staged(job.metrics)) if job.metrics and not inner else None
        path = stack.enter_context(staging.staged(job.output, metadata.own_files(job.output) if kind == "bag" else ()))
        rows = path.with_name(path.name + ".csv") if inner else rows
        with table.written(rows, job.name or job.input.name) if rows else contextlib.nullcontext() as scores:
            tally = Tally(scores, progress)
            _enhance(job, kind, path, tally)
        if inner and rows and job.metrics:
            if (path / job.metrics.name).exists():
                raise staging.collision(job.metrics)
            rows.rename(path / job.metrics.name)
    tally.summary.lines += [f"The subtitles are in {target.name}." for target in sidecars]
    return tally.summary


def album(job: Job) -> list[Path]:
    """The pictures of a job in a tree, which lie among the inputs and outputs of other jobs. Other jobs have none."""
    return images_in(job.input) if job.in_tree and job.input.is_dir() and not files.is_one_bag(job.input) else []


def outputs(job: Job) -> list[Path]:
    return [job.output / path.name for path in album(job)] or [job.output]


def _enhance(job: Job, kind: str, path: Path, tally: Tally) -> None:
    """Only what a job needs is imported, as PyAV and rosbags may be missing."""
    if kind == "bag":
        _run_bag(job, path, tally)
    elif kind in ("video", FILMED):
        video.require()
        from uw_enhance_ros.offline import video_job

        if kind == "video":
            video_job.enhance_video(job, path, tally)
        else:
            with open_bag(job.input, path.parent) as bag:
                video_job.film_bag(job, bag, path, tally)
    else:
        (photo_job.enhance_photo if kind == "picture" else photo_job.enhance_folder)(job, path, tally)


def _subtitles(job: Job) -> dict[Path, bytes]:
    """Those that are still to be put beside the output."""
    wanted = {}
    for source in subtitles.beside(job.input):
        target, text = job.output.with_suffix(source.suffix), subtitles.of_part(source, job.part)
        if not (target.is_file() and target.read_bytes() == text):
            staging.check_apart(target, [source, job.input])
            staging.check_free(target, force=job.force)
            staging.check_kind(target, folder=False)
            wanted[target] = text
    return wanted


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
        if given in (*_STORAGES, *IMAGE_SUFFIXES) and given != own:
            choice = f"End its name with {own}" + ("" if bag.form.ros1 else ", or name a folder")
            raise MediaError(f"The output keeps the input's storage, so it cannot be {job.output.name}. {choice}.")
        _check_place(job, folder=not bare)
        enhance_bag(job, bag, path, tally)


def _check(job: Job, kind: str) -> None:
    for name, flag, kinds in OPTIONS:
        if getattr(job, name) and kind not in kinds:
            suited = " or a ".join(each for each in kinds if each != FILMED or "bag" not in kinds)
            raise MediaError(f"{flag} is for a {suited}, and {job.input} is a {kind}. Leave it out.")
    if job.crf and job.output.suffix.lower() == ".avi" and not job.record:
        raise MediaError("An .avi is lossless, so --crf has no effect. Leave it out, or write .mp4.")
    for target in filter(None, (job.output, job.metrics)):
        staging.check_apart(target, [files.root(job.input)])
    for target in filter(None, (*outputs(job), job.metrics)):
        staging.check_free(target, force=job.force)
    if job.metrics and not job.record:  # A batch has checked its own.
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
    if kind == "folder" and suffix in (*WRITTEN, *IMAGE_SUFFIXES, *_STORAGES):
        raise MediaError(f"{job.input} is a folder of pictures, so the output is a folder too, not {job.output.name}.")
    if kind != "bag":
        _check_place(job, folder=kind == "folder")


def _check_place(job: Job, *, folder: bool) -> None:
    staging.check_kind(job.output, folder=folder)
    if not folder and job.metrics and job.metrics.resolve().parent == job.output.resolve():
        raise MediaError(f"--metrics {job.metrics} lies inside {job.output}, which is a file. Put it elsewhere.")
