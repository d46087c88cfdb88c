"""Many inputs into one folder: a job for each, which is not repeated once it is finished."""

import dataclasses
import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.media import staging, subtitles, tree
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError, sentence
from uw_enhance_ros.media.video import WRITTEN
from uw_enhance_ros.offline import table
from uw_enhance_ros.offline.job import Job, Progress, Summary
from uw_enhance_ros.offline.run import OPTIONS, album, kind_of, outputs, run
from uw_enhance_ros.parameters import pick
from uw_enhance_ros.settings import Stereo, pipeline_specs

RECORDS = ".uw-enhance"  # In the output folder: what each output was made from, and its metrics.
_MIRROR = "mirror"  # Among the records: the folder mirrors one input, and has no folder for each.


class Outcome(NamedTuple):
    job: Job
    status: str  # done, skipped or failed
    summary: Summary


def is_batch(source: Path, output: Path) -> bool:
    """Whether even one input makes a batch."""
    return (output / RECORDS).is_dir() or tree.walk(source) is not None


def plan(inputs: Sequence[Path], template: Job, *, mirror: bool = False) -> tuple[list[Job], list[Path]]:
    """The jobs, and the files that are skipped. `template` has the settings, and the folder as its output.

    With `mirror`, a lone tree goes into the folder itself. Paths become absolute, for other machines.
    """
    folder = template.output.absolute()
    named = list({path.resolve(): path for path in map(_absolute, inputs)}.values())
    sources = [path for path in named if not tree.is_side_file(path, named)] or named
    carried = {path for source in sources if source.is_file() for path in subtitles.beside(source)}
    skipped = [path for path in named if path not in sources and path not in carried]
    staging.check_kind(folder, folder=True)
    for source in sources:
        if folder.resolve().is_relative_to(source.resolve()):
            staging.check_apart(folder, [source])
    if (folder / files.METADATA).is_file():
        raise MediaError(f"{folder} is a bag. The last name is the folder for the outputs: add one.")
    mirror = mirror and ((folder / RECORDS / _MIRROR).exists() or not (folder / RECORDS).exists())
    jobs = []
    for source, name in zip(sources, _names(sources), strict=True):
        staging.check_apart(folder / name, [other for other in sources if other != source])
        if found := tree.walk(source):
            place = Path() if mirror else Path(name)
            staging.check_apart(folder / place, [source])
            jobs += [_job(template, path, place / within, in_tree=True) for path, within in _mirrored(source, found)]
            skipped += found.skipped
        else:
            jobs.append(_job(template, source, Path(name), in_tree=False))
            mirror = False
    if template.metrics:
        staging.check_apart(template.metrics, sources)
        staging.check_kind(template.metrics, folder=False)
        if any(template.metrics.resolve().is_relative_to(path.resolve()) for job in jobs for path in outputs(job)):
            raise staging.collision(template.metrics)
        staging.check_free(template.metrics, force=template.force or _is_our_table(folder, template.metrics))
    if mirror:
        (folder / RECORDS).mkdir(parents=True, exist_ok=True)
        (folder / RECORDS / _MIRROR).touch()
    return jobs, skipped


def _mirrored(root: Path, found: tree.Tree) -> list[tuple[Path, Path]]:
    """Each input, and its output's place within the mirror."""
    places = [(album, album.relative_to(root)) for album in found.albums]
    places += [(path, path.parent.relative_to(root) / output_name(path)) for path in found.recordings]
    for place, count in Counter(place for _, place in places).items():
        if count > 1:
            raise MediaError(f"Two inputs in {root} would get the same output, {place}. Rename one.")
    return places


def _job(template: Job, source: Path, place: Path, *, in_tree: bool) -> Job:
    folder, name = template.output.absolute(), str(place) if place.name else f"{source.name}/"
    record = folder / RECORDS / f"{place}.json"
    rows = record.with_suffix(".csv") if template.metrics else None
    return dataclasses.replace(
        template, input=source, output=folder / place, metrics=rows, name=name, record=record, in_tree=in_tree
    )


def attempt(job: Job, progress: Progress = lambda _done, _expected: None) -> Outcome:
    """For a job of `plan`. Never raises for one that fails."""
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
    if kind == "video" and source.suffix.lower() not in WRITTEN:
        return source.name + ".mp4"
    return files.plain_name(source).removesuffix(".active") if kind == "bag" else source.name


def _is_our_table(folder: Path, path: Path) -> bool:
    """A run that resumes may replace the table of the run before, unless someone has edited it."""
    digest = folder / RECORDS / "table.sha256"
    return digest.is_file() and path.is_file() and digest.read_text() == _digest(path)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
