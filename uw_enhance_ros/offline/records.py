"""Runs one job of a batch, and records it, so that it is not repeated once it is finished."""

import dataclasses
import hashlib
import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.enhancing.settings import Stereo, pipeline_specs
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.errors import sentence
from uw_enhance_ros.offline import table
from uw_enhance_ros.offline.job import Job, Progress, Summary
from uw_enhance_ros.offline.run import OPTIONS, album, kind_of, outputs, run
from uw_enhance_ros.parameters import pick

RECORDS = ".uw-enhance"  # In the output folder: what each output was made from, and its metrics.


class Outcome(NamedTuple):
    job: Job
    status: str  # done, skipped or failed
    summary: Summary


def attempt(job: Job, progress: Progress = lambda _done, _expected: None) -> Outcome:
    """For a job of `batch.plan`. Never raises for one that fails."""
    assert job.record
    try:
        kind = kind_of(job.input)
        fitting = dataclasses.replace(job, **{n: getattr(Job, n) for n, _, kinds in OPTIONS if kind not in kinds})
        staging.check_apart(job.output, [job.input])
        record, origin = job.record, _origin(fitting)
        if any(map(staging.exists, outputs(job))) and not job.force:
            return _finished(job, record, origin)
        record.with_suffix(".csv").unlink(missing_ok=True)
        summary = run(fitting, progress)
        with staging.staged(record) as path:
            path.write_text(json.dumps(origin))
        return Outcome(job, "done", summary)
    except Exception as error:
        return failure(job, sentence(error))


def failure(job: Job, reason: str) -> Outcome:
    return Outcome(job, "failed", Summary(warnings=[reason]))


def join_tables(outcomes: Sequence[Outcome], path: Path, folder: Path) -> None:
    """One table of all finished jobs, also of those that an earlier run finished."""
    parts = [o.job.metrics for o in outcomes if o.status != "failed" and o.job.metrics and o.job.metrics.exists()]
    if not parts:
        return
    with staging.staged(path) as new, table.create(new) as whole:
        for part in parts:
            with part.open(encoding="utf-8", newline="") as rows:
                rows.readline()
                shutil.copyfileobj(rows, whole)
    (folder / RECORDS / "table.sha256").write_text(_digest(path))


def _finished(job: Job, record: Path, origin: dict[str, object]) -> Outcome:
    """An output only appears when it is whole."""
    summary = Summary(["Already finished, and skipped."])
    try:
        # A record of release 1.0 lacks the later settings.
        later = {name: getattr(Job, name) for name, _, _ in OPTIONS} | {"stamp_tolerance": origin["stamp_tolerance"]}
        # It also counted every file beside a folder's pictures.
        if later | json.loads(record.read_text()) not in (origin, origin | {"bytes": size_of(job.input)}):
            return failure(job, f"{job.output} was made from another input or other settings. --force replaces it.")
    except (OSError, ValueError, TypeError):
        summary.warnings.append(f"There is no record of how {job.output} was made. --force replaces it.")
    if missing := [path.name for path in outputs(job) if not path.exists()]:
        summary.warnings.append(f"{len(missing)} pictures are gone, such as {missing[0]}. --force makes them again.")
    if job.metrics and not job.metrics.exists():
        summary.warnings.append("It was made without --metrics, so the table lacks it. --force makes it again.")
    return Outcome(job, "skipped", summary)


def size_of(source: Path) -> int:
    """Bytes, of a file or of the files in a folder."""
    return sum(path.stat().st_size for path in (source.iterdir() if source.is_dir() else [source]) if path.is_file())


def _origin(job: Job) -> dict[str, object]:
    known = pipeline_specs()
    del known["threads"]
    changed = {name: value for name, value in job.values.items() if name in known and value != known[name].default}
    options = {name: getattr(job, name) for name, _, _ in OPTIONS}
    size = sum(path.stat().st_size for path in album(job)) or size_of(job.input)
    origin = {"input": str(job.input.resolve()), "bytes": size, "values": changed}
    return json.loads(json.dumps({**origin, **options, "stamp_tolerance": pick(Stereo, job.values).stamp_tolerance}))


def is_our_table(folder: Path, path: Path) -> bool:
    """A run that resumes may replace the table of the run before, unless someone has edited it."""
    digest = folder / RECORDS / "table.sha256"
    return digest.is_file() and path.is_file() and digest.read_text() == _digest(path)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
