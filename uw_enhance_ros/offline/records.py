"""Runs one job of a batch and records what its output was made from, so that a later run can resume the batch.

The records lie in the folder `.uw-enhance` within the batch's output folder. For an output NAME, NAME.json holds the
input's path and size, the parameters that differ from their defaults, and the options. NAME.csv holds its rows of the
metrics table. Records of all earlier releases have to stay readable.
"""

import dataclasses
import enum
import json
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.errors import describe_error
from uw_enhance_ros.offline.job import Job, ProgressCallback, Summary, ignore_progress
from uw_enhance_ros.offline.kinds import KIND_SPECIFIC_OPTIONS, input_kind
from uw_enhance_ros.offline.run import run
from uw_enhance_ros.parameters import pick

RECORDS_FOLDER = ".uw-enhance"
_OPTION_DEFAULTS = {option.field: getattr(Job, option.field) for option in KIND_SPECIFIC_OPTIONS}
_SHARED_CORRECTION = "shared_correction"  # Release 1.0 gave each folder a correction of its own, and has no such key.

Record = dict[str, object]  # The content of a JSON file


class JobStatus(enum.Enum):
    DONE = enum.auto()
    SKIPPED = enum.auto()  # An earlier run had finished it.
    FAILED = enum.auto()


class Outcome(NamedTuple):
    job: Job
    status: JobStatus
    summary: Summary  # For a job that failed, the one warning is the reason.

    @classmethod
    def failed(cls, job: Job, reason: str) -> "Outcome":
        return cls(job, JobStatus.FAILED, Summary(warnings=[reason]))


def run_or_skip(job: Job, progress: ProgressCallback = ignore_progress) -> Outcome:
    """Runs a job of a batch, unless its output exists. An error is returned as the outcome, and is not raised."""
    assert job.record, "The job must come from batch.plan_batch."
    try:
        applicable_job = _without_inapplicable_options(job)
        staging.check_no_overlap(job.output, [job.input])
        record = _make_record(applicable_job)
        if any(map(staging.exists, job.output_paths())) and not job.force:  # An output appears only when it is whole.
            return _check_existing_output(job, job.record, record)
        table_beside(job.record).unlink(missing_ok=True)
        summary = run(applicable_job, progress)
        with staging.staged(job.record) as path:
            path.write_text(json.dumps(record))
        return Outcome(job, JobStatus.DONE, summary)
    except Exception as error:
        return Outcome.failed(job, describe_error(error))


def table_beside(record: Path) -> Path:
    """Returns NAME.csv for NAME.json. NAME can be ".", for which Path.with_suffix() differs between Python versions."""
    return record.with_name(record.name.removesuffix(".json") + ".csv")


def size_in_bytes(path: Path) -> int:
    """Returns the size of a file, or the total of the files that lie directly in a folder."""
    paths = path.iterdir() if path.is_dir() else [path]
    return sum(each.stat().st_size for each in paths if each.is_file())


def _without_inapplicable_options(job: Job) -> Job:
    """In a batch, a flag applies to the inputs that it suits, and is no mistake for the others."""
    kind = input_kind(job.input)
    fields = [option.field for option in KIND_SPECIFIC_OPTIONS if kind not in option.kinds]
    return dataclasses.replace(job, **{field: _OPTION_DEFAULTS[field] for field in fields})


def _make_record(job: Job) -> Record:
    """Describes all that decides the job's output."""
    record = {
        "input": str(job.input.resolve()),
        "bytes": sum(photo.stat().st_size for photo in job.photos_in_tree()) or size_in_bytes(job.input),
        "values": job.changed_parameters(),
        **{field: getattr(job, field) for field in _OPTION_DEFAULTS},
        "stamp_tolerance": pick(Stereo, job.parameters).stamp_tolerance,
    }
    if job.uniform_statistics is not None and job.photos():
        record[_SHARED_CORRECTION] = True
    return json.loads(json.dumps(record))  # Tuples become lists, as they are in a record that was read.


def _describes_same_job(stored: Record, current: Record, job: Job) -> bool:
    # Release 1.0 did not have all of today's settings, and counted every file in a folder of photos.
    later_keys = {key: current[key] for key in ("stamp_tolerance", _SHARED_CORRECTION) if key in current}
    completed = _OPTION_DEFAULTS | later_keys | stored
    return completed in (current, current | {"bytes": size_in_bytes(job.input)})


def _check_existing_output(job: Job, record_path: Path, current: Record) -> Outcome:
    """Skips a job whose output exists, or fails it if that output was made from something else."""
    summary = Summary(["Already finished, and skipped."])
    try:
        stored = json.loads(record_path.read_text())
        if not _describes_same_job(stored, current, job):
            reason = f"{job.output} was made from another input or other settings. --force replaces it."
            return Outcome.failed(job, reason)
        if _SHARED_CORRECTION in current and _SHARED_CORRECTION not in stored:
            summary.warnings.append("It does not have the one correction of this run. --force makes it again.")
    except (OSError, ValueError, TypeError):
        summary.warnings.append(f"There is no record of how {job.output} was made. --force replaces it.")
    missing = [path.name for path in job.output_paths() if not path.exists()]
    if missing:
        summary.warnings.append(f"{len(missing)} pictures are gone, such as {missing[0]}. --force makes them again.")
    if job.metrics and not job.metrics.exists():
        summary.warnings.append("It was made without --metrics, so the table lacks it. --force makes it again.")
    return Outcome(job, JobStatus.SKIPPED, summary)
