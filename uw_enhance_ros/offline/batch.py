"""Many inputs into one folder: a job for each, and a place for its output."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.media import staging, subtitles, tree
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import WRITTEN
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.records import RECORDS, is_our_table
from uw_enhance_ros.offline.run import kind_of, outputs

_MIRROR = "mirror"  # Among the records: the folder mirrors one input, and has no folder for each.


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
        staging.check_free(template.metrics, force=template.force or is_our_table(folder, template.metrics))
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
