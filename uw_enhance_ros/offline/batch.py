"""Many inputs into one folder: a job for each, which is not repeated once it is finished."""

import dataclasses
import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError, sentence
from uw_enhance_ros.media.video_writer import CODECS
from uw_enhance_ros.offline import table
from uw_enhance_ros.offline.job import Job, Summary
from uw_enhance_ros.offline.run import OPTIONS, kind_of, run
from uw_enhance_ros.settings import pipeline_specs

RECORDS = ".uw-enhance"  # In the output folder: what each output was made from, and its metrics.


class Outcome(NamedTuple):
    job: Job
    status: str  # done, skipped or failed
    summary: Summary


def plan(inputs: Sequence[Path], template: Job) -> list[Job]:
    """`template` has the settings, and the folder as its output. Paths become absolute, for other machines."""
    folder = template.output.absolute()
    sources = list({path.resolve(): path for path in map(_absolute, inputs)}.values())
    staging.check_kind(folder, folder=True)
    for source in sources:
        if folder.resolve().is_relative_to(source.resolve()):
            staging.check_apart(folder, [source])
    if (folder / files.METADATA).is_file():
        raise MediaError(f"{folder} is a bag. The last name is the folder for the outputs: add one.")
    jobs = []
    for source, name in zip(sources, _names(sources), strict=True):
        staging.check_apart(folder / name, [other for other in sources if other != source])
        rows = folder / RECORDS / f"{name}.csv" if template.metrics else None
        jobs.append(dataclasses.replace(template, input=source, output=folder / name, metrics=rows, name=name))
    if template.metrics:
        staging.check_apart(template.metrics, sources)
        staging.check_kind(template.metrics, folder=False)
        if any(template.metrics.resolve().is_relative_to(job.output.resolve()) for job in jobs):
            raise staging.collision(template.metrics)
        staging.check_free(template.metrics, force=template.force or _is_our_table(folder, template.metrics))
    return jobs


def attempt(job: Job) -> Outcome:
    """Never raises for a job that fails."""
    try:
        kind = kind_of(job.input)
        fitting = dataclasses.replace(job, **{n: getattr(Job, n) for n, _, kinds in OPTIONS if kind not in kinds})
        staging.check_apart(job.output, [job.input])
        record, origin = job.output.parent / RECORDS / f"{job.output.name}.json", _origin(fitting)
        if staging.exists(job.output) and not job.force:
            return _finished(job, record, origin)
        record.with_suffix(".csv").unlink(missing_ok=True)
        summary = run(fitting)
        with staging.staged(record) as path:
            path.write_text(json.dumps(origin))
        return Outcome(job, "done", summary)
    except Exception as error:
        return failure(job, sentence(error))


def failure(job: Job, reason: str) -> Outcome:
    return Outcome(job, "failed", Summary(warnings=[reason]))


def join_tables(outcomes: Sequence[Outcome], path: Path) -> None:
    """One table of all finished jobs, also of those that an earlier run finished."""
    parts = [o.job.metrics for o in outcomes if o.status != "failed" and o.job.metrics and o.job.metrics.exists()]
    if not parts:
        return
    with staging.staged(path) as new, table.create(new) as whole:
        for part in parts:
            with part.open(encoding="utf-8", newline="") as rows:
                rows.readline()
                shutil.copyfileobj(rows, whole)
    (parts[0].parent / "table.sha256").write_text(_digest(path))


def _finished(job: Job, record: Path, origin: object) -> Outcome:
    """An output only appears when it is whole."""
    summary = Summary(["Already finished, and skipped."])
    try:
        if json.loads(record.read_text()) != origin:
            return failure(job, f"{job.output} was made from another input or other settings. --force replaces it.")
    except (OSError, ValueError):
        summary.warnings.append(f"There is no record of how {job.output} was made. --force replaces it.")
    if job.metrics and not job.metrics.exists():
        summary.warnings.append("It was made without --metrics, so the table lacks it. --force makes it again.")
    return Outcome(job, "skipped", summary)


def _origin(job: Job) -> object:
    parts = sorted(filter(Path.is_file, job.input.iterdir())) if job.input.is_dir() else [job.input]
    known = pipeline_specs()
    changed = {name: value for name, value in job.values.items() if value != known[name].default and name != "threads"}
    options = {name: getattr(job, name) for name, _, _ in OPTIONS}
    origin = {"input": str(job.input.resolve()), "bytes": sum(part.stat().st_size for part in parts)}
    return json.loads(json.dumps({**origin, "values": changed, **options}))


def _absolute(path: Path) -> Path:
    path = files.root(path).absolute()
    return path.resolve() if path.name in ("", "..") else path


def _names(sources: Sequence[Path]) -> list[str]:
    """Inputs of one name are told apart by the folders that they are in."""
    depths = [1] * len(sources)
    while True:
        names = ["_".join((*s.parts[1:-1], output_name(s))[-depth:]) for s, depth in zip(sources, depths, strict=True)]
        counts = Counter(name.casefold() for name in names)
        clashing = [i for i, name in enumerate(names) if counts[name.casefold()] > 1]
        if not clashing:
            return names
        if all(depths[i] >= len(sources[i].parts) for i in clashing):
            raise MediaError(f"{sources[clashing[0]]} and another input would get the same output. Rename one.")
        for index in clashing:
            depths[index] += 1


def output_name(source: Path) -> str:
    """The input's name, or as near to it as can be written."""
    try:
        kind = kind_of(source)
    except (MediaError, OSError):
        return source.name
    if kind == "video" and source.suffix.lower() not in CODECS:
        return source.name + ".mp4"
    return files.plain_name(source).removesuffix(".active") if kind == "bag" else source.name


def _is_our_table(folder: Path, path: Path) -> bool:
    """A run that resumes may replace the table of the run before, unless someone has edited it."""
    digest = folder / RECORDS / "table.sha256"
    return digest.is_file() and path.is_file() and digest.read_text() == _digest(path)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
