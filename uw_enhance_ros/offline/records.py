"""Runs one job of a batch and records what its output was made from, so that a later run can resume the batch.

The records lie in the folder `.uw-enhance` within the batch's output folder. For an output NAME, NAME.json holds the
input's path and size, the fingerprint of each of its files that is done, the parameters that differ from their
defaults, and the options. NAME.csv holds its rows of the metrics table. Records of all earlier releases have to stay
readable.
"""

import contextlib
import dataclasses
import enum
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.media import staging, subtitles
from uw_enhance_ros.media.errors import describe_error
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.offline import fingerprints, table
from uw_enhance_ros.offline.fingerprints import Fingerprint
from uw_enhance_ros.offline.job import Job, ProgressCallback, Summary, ignore_progress
from uw_enhance_ros.offline.kinds import KIND_SPECIFIC_OPTIONS, Kind, input_kind
from uw_enhance_ros.offline.run import run
from uw_enhance_ros.parameters import pick

RECORDS_FOLDER = ".uw-enhance"
_OPTION_DEFAULTS = {option.field: getattr(Job, option.field) for option in KIND_SPECIFIC_OPTIONS}
# Release 1.0 wrote neither of these keys.
_FILES = "files"  # The fingerprints, by file name
_SHARED_CORRECTION = "shared_correction"  # The output has the one correction of its batch, and not one of its own.

Record = dict[str, Any]  # The content of a JSON file


class JobStatus(enum.Enum):
    DONE = enum.auto()
    SKIPPED = enum.auto()  # An earlier run had finished it.
    INCOMPLETE = enum.auto()  # Some of its photos failed, and the others were written.
    FAILED = enum.auto()


class Outcome(NamedTuple):
    job: Job
    status: JobStatus
    summary: Summary

    @classmethod
    def failed(cls, job: Job, reason: str) -> "Outcome":
        return cls(job, JobStatus.FAILED, Summary(errors={job.input.name: reason}))


def run_or_skip(job: Job, progress: ProgressCallback = ignore_progress) -> Outcome:
    """Runs what an earlier run has not done of a batch's job. An error is returned as the outcome, and not raised."""
    assert job.record, "The job must come from batch.plan_batch."
    try:
        kind = input_kind(job.input)
        ReadPaths([job.input]).check(job.output)
        applicable_job = _without_inapplicable_options(job, kind)
        if job.force or not any(map(staging.exists, job.output_paths())):  # An output appears only when it is whole.
            table_beside(job.record).unlink(missing_ok=True)
            outcome = _run_and_record(applicable_job, _make_record(applicable_job, kind, {}), progress)
        else:
            outcome = _resume(applicable_job, kind, job.record, progress)
        return outcome._replace(job=job)
    except Exception as error:
        return Outcome.failed(job, describe_error(error))


def table_beside(record: Path) -> Path:
    """Returns NAME.csv for NAME.json. NAME can be ".", for which Path.with_suffix() differs between Python versions."""
    return record.with_name(record.name.removesuffix(".json") + ".csv")


def size_in_bytes(path: Path) -> int:
    """Returns the size of a file, or the total of the files that lie directly in a folder. What is unreadable has 0."""
    try:
        return sum(each.stat().st_size for each in (path.iterdir() if path.is_dir() else [path]) if each.is_file())
    except OSError:
        return 0


def _without_inapplicable_options(job: Job, kind: Kind) -> Job:
    """In a batch, a flag applies to the inputs that it suits, and is no mistake for the others."""
    fields = [option.field for option in KIND_SPECIFIC_OPTIONS if kind not in option.kinds]
    return dataclasses.replace(job, **{field: _OPTION_DEFAULTS[field] for field in fields})


def _input_files(job: Job, kind: Kind) -> list[Path]:
    if kind is Kind.PHOTO_FOLDER:
        return job.photos()
    if job.input.is_dir():
        return sorted(path for path in job.input.iterdir() if path.is_file() and not path.name.startswith("."))
    return [job.input, *(subtitles.find_beside(job.input) if kind is Kind.VIDEO else ())]


def _make_record(job: Job, kind: Kind, earlier: Mapping[str, Fingerprint]) -> Record:
    """Describes all that decides the job's output. A file that cannot be read has None for its fingerprint."""
    files: dict[str, Fingerprint | None] = {}
    for path in _input_files(job, kind):
        files[path.name] = None
        with contextlib.suppress(OSError):  # The job reports it.
            files[path.name] = fingerprints.take(path, earlier.get(path.name, ()))
    record = {
        "input": str(job.input.resolve()),
        "bytes": sum(map(size_in_bytes, job.photos_in_tree())) or size_in_bytes(job.input),
        "values": job.changed_parameters(),
        **{field: getattr(job, field) for field in _OPTION_DEFAULTS},
        "stamp_tolerance": pick(Stereo, job.parameters).stamp_tolerance,
        _FILES: files,
    }
    if job.uniform_statistics is not None and kind in (Kind.PHOTO, Kind.PHOTO_FOLDER):
        record[_SHARED_CORRECTION] = True
    return json.loads(json.dumps(record))  # Tuples become lists, as they are in a record that was read.


def _run_and_record(job: Job, record: Record, progress: ProgressCallback) -> Outcome:
    assert job.record
    summary = run(job, progress)
    done = {name: each for name, each in record[_FILES].items() if each and name not in summary.errors}
    with staging.staged(job.record) as path:
        path.write_text(json.dumps(record | {_FILES: done}))
    return Outcome(job, JobStatus.INCOMPLETE if summary.errors else JobStatus.DONE, summary)


def _resume(job: Job, kind: Kind, record_path: Path, progress: ProgressCallback) -> Outcome:
    """Takes a job whose output exists. It is skipped, redone as far as its input has changed, or failed."""
    try:
        stored = dict(json.loads(record_path.read_text()))
    except (OSError, ValueError, TypeError):
        return _skip(job, [f"There is no record of how {job.output} was made. --force replaces it."])
    current = _make_record(job, kind, stored.get(_FILES, {}))
    changed = _changed_files(job, kind, stored, current)
    if changed is None or not _has_same_settings(stored, current):
        return Outcome.failed(job, f"{job.output} was made from another input or other settings. --force replaces it.")
    warnings = []
    if gone := [name for name in stored.get(_FILES, ()) if name not in current[_FILES]]:
        warnings.append(f"{len(gone)} of its files are gone, such as {gone[0]}. What was made of them is kept.")
    if _SHARED_CORRECTION in current and _SHARED_CORRECTION not in stored:
        warnings.append("It does not have the one correction of this run. --force makes it again.")
        del current[_SHARED_CORRECTION]
    if not changed:
        return _skip(job, warnings)

    # Only photos that are enhanced each on its own can be redone one by one.
    is_partial = kind is Kind.PHOTO_FOLDER and not job.is_sequence
    earlier_rows = table.read_rows(job.metrics) if is_partial and job.metrics and job.metrics.exists() else None
    if earlier_rows is None:  # A table would lack the other photos, or be out of date.
        table_beside(record_path).unlink(missing_ok=True)
        is_partial &= not job.metrics
    outcome = _run_and_record(
        dataclasses.replace(job, force=True, only=frozenset(changed) if is_partial else None), current, progress
    )
    if job.metrics and earlier_rows is not None:
        table.merge_photo_rows(job.metrics, earlier_rows, list(current[_FILES]))
    outcome.summary.lines.insert(0, f"{len(changed)} of its files are new or have changed, such as {changed[0]}.")
    outcome.summary.warnings.extend(warnings)
    return outcome


def _has_same_settings(stored: Record, current: Record) -> bool:
    # Release 1.0 did not have all of today's settings.
    later_keys = {key: current[key] for key in ("stamp_tolerance", _SHARED_CORRECTION) if key in current}
    of_content = {"bytes": None, _FILES: None}
    before, now = stored.get(_FILES), current[_FILES]
    # Another card may have the same names. So under another path, the input is the same only if all its files are.
    if before and all(now.get(name) and fingerprints.same_content(each, now[name]) for name, each in before.items()):
        of_content["input"] = None
    return _OPTION_DEFAULTS | later_keys | stored | of_content == current | of_content


def _changed_files(job: Job, kind: Kind, stored: Record, current: Record) -> list[str] | None:
    """Returns the names of the input files that are new or have changed, or None if the record cannot tell."""
    if _FILES in stored:
        before = stored[_FILES]
        return [
            name
            for name, fingerprint in current[_FILES].items()
            if not (name in before and fingerprint and fingerprints.same_content(before[name], fingerprint))
        ]
    # Release 1.0 noted only the total size, and at first counted every file in a folder of photos.
    totals = current["bytes"], size_in_bytes(job.input)
    if stored.get("bytes") in totals:
        return []
    new = [name for name in current[_FILES] if kind is Kind.PHOTO_FOLDER and not (job.output / name).exists()]
    new_bytes = sum(size_in_bytes(job.input / name) for name in new)
    return new if stored.get("bytes") in (total - new_bytes for total in totals) else None


def _skip(job: Job, warnings: Sequence[str]) -> Outcome:
    summary = Summary(["Already finished, and skipped."], list(warnings))
    missing = [path.name for path in job.output_paths() if not path.exists()]
    if missing:
        summary.warnings.append(f"{len(missing)} pictures are gone, such as {missing[0]}. --force makes them again.")
    if job.metrics and not job.metrics.exists():
        summary.warnings.append("It was made without --metrics, so the table lacks it. --force makes it again.")
    return Outcome(job, JobStatus.SKIPPED, summary)
