"""Runs one offline job, so that its outputs appear whole or not at all.

The output, the metrics table and any subtitle files are written to hidden staging folders, and are moved into place
only when all of them are complete.
"""

import contextlib
import dataclasses
import errno
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from uw_enhance_ros.media import companions, staging, subtitles, video
from uw_enhance_ros.media.bags import metadata, open_bag
from uw_enhance_ros.offline import photo_job, stills_job
from uw_enhance_ros.offline.camera_frames import BagFrames, VideoFrames
from uw_enhance_ros.offline.checks import check_bag_output, check_job, metrics_are_in_output
from uw_enhance_ros.offline.frame_size import WrongSizeError
from uw_enhance_ros.offline.job import Job, ProgressCallback, Summary, ignore_progress
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.kinds import STILLS_KINDS, Kind, job_kind
from uw_enhance_ros.offline.table import open_metrics_table


def run(job: Job, progress: ProgressCallback = ignore_progress) -> Summary:
    """Checks and runs a job. Raises MediaError if it cannot be done, and OSError if the disk fails it."""
    kind = job_kind(job.input, job.output)
    check_job(job, kind)
    try:
        return _write_outputs(job, kind, progress)
    except WrongSizeError as error:
        main_frames = error.main_frames
    return _write_outputs(dataclasses.replace(job, main_frames=main_frames), kind, progress)


def _write_outputs(job: Job, kind: Kind, progress: ProgressCallback) -> Summary:
    subtitle_files = _subtitles_to_write(job) if kind is Kind.VIDEO else {}
    # A bag that is replaced may have storage files that the new one lacks.
    outdated_files = metadata.listed_storage_files(job.output) if kind is Kind.BAG else ()
    output = job.output.parent if kind in STILLS_KINDS else job.output
    with explain_disk_errors(job.output), contextlib.ExitStack() as stack:
        for target, content in subtitle_files.items():
            stack.enter_context(staging.staged(target)).write_bytes(content)
        table_path = None
        if job.metrics and not metrics_are_in_output(job):
            table_path = stack.enter_context(staging.staged(job.metrics))
        staged_output = stack.enter_context(staging.staged(output, outdated_files))
        if job.metrics and table_path is None:
            table_path = stack.enter_context(_table_in_folder(job.metrics, staged_output))
        table = stack.enter_context(open_metrics_table(table_path, job.name or job.input.name)) if table_path else None
        log = JobLog(table, progress)
        _enhance(job, kind, staged_output, log)
        if kind in (Kind.PHOTO, Kind.VIDEO):
            staging.copy_modification_time(job.input, staged_output)
    if not (job.in_tree or job.copy_others) and (names := _companions_left_out(job, kind)):
        log.note(f"These files of the input were not copied: {', '.join(names)}.")
    for target in subtitle_files:
        log.note(f"The subtitles are in {target.name}.")
    return log.summary


@contextlib.contextmanager
def explain_disk_errors(output: Path) -> Iterator[None]:
    """Turns the errors of a full disk, SQLite's included, into an OSError that names the output and the remedy."""
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(errno.EIO, f"Cannot write {output}: {error}. Check the free space. Nothing was kept") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        text = f"Cannot write {output}: {error.strerror}. Free some space, or write to another disk. Nothing was kept"
        raise OSError(error.errno, text) from None


@contextlib.contextmanager
def _table_in_folder(metrics: Path, staged_folder: Path) -> Iterator[Path]:
    """Gives a path for a table that belongs in the output folder, which does not exist yet, and moves it in later."""
    temporary = staged_folder.with_name(staged_folder.name + ".csv")
    yield temporary
    if (staged_folder / metrics.name).exists():
        raise staging.metrics_collision_error(metrics)
    temporary.rename(staged_folder / metrics.name)


def _enhance(job: Job, kind: Kind, staged_output: Path, log: JobLog) -> None:
    """Hands the job to the module for its kind.

    PyAV and rosbags may be missing, so the modules that need them are imported only after a check that explains that.
    """
    if kind is Kind.PHOTO:
        photo_job.enhance_photo(job, staged_output, log)
    elif kind is Kind.PHOTO_FOLDER:
        photo_job.enhance_folder(job, staged_output, log)
    elif kind is Kind.BAG:
        with open_bag(job.input, staged_output.parent) as bag:
            from uw_enhance_ros.offline import bag_job

            check_bag_output(job, bag.format.storage, ros1=bag.format.ros1)
            bag_job.enhance_bag(job, bag, staged_output, log)
    elif kind is Kind.BAG_TO_STILLS:
        with open_bag(job.input, staged_output.parent) as bag:
            stills_job.write_stills(job, BagFrames(job, bag), staged_output, log)
    elif kind is Kind.VIDEO_TO_STILLS:
        video.require_pyav()
        stills_job.write_stills(job, VideoFrames(job), staged_output, log)
    else:
        video.require_pyav()
        from uw_enhance_ros.offline import video_job

        if kind is Kind.VIDEO:
            video_job.enhance_video(job, staged_output, log)
        else:
            with open_bag(job.input, staged_output.parent) as bag:
                video_job.bag_to_video(job, bag, staged_output, log)


def _companions_left_out(job: Job, kind: Kind) -> list[str]:
    if kind not in (Kind.PHOTO, Kind.VIDEO, Kind.BAG):
        return []
    own = {path.resolve() for path in (job.output, job.metrics, job.params_file) if path}
    return [path.name for path in companions.find(job.input) if path.resolve() not in own]


def _subtitles_to_write(job: Job) -> dict[Path, bytes]:
    """Returns the content of each subtitle file that has to go beside the output and is not there yet, by its path."""
    contents = {}
    for source in subtitles.find_beside(job.input):
        target = job.output.with_suffix(source.suffix)
        content = subtitles.cut_to_range(source, job.time_range)
        if not (target.is_file() and target.read_bytes() == content):
            job.read_paths().check(target)
            if job.metrics and job.metrics.resolve() == target.resolve():
                raise staging.metrics_collision_error(job.metrics)
            staging.check_available(target, force=job.force)
            staging.check_kind(target, folder=False)
            contents[target] = content
    return contents
