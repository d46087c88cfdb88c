"""Plans a batch: many inputs that go into one output folder, with a job and an output path for each.

An input that is a tree, such as a camera card, gives a job for each video, each bag and each folder of photos in it,
and its layout is repeated in the output.
"""

import dataclasses
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from uw_enhance_ros.media import staging, subtitles, tree, video
from uw_enhance_ros.media.bags import files, is_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline import uniform
from uw_enhance_ros.offline.batch_metrics import is_unedited_table
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.kinds import Kind, input_kind
from uw_enhance_ros.offline.records import RECORDS_FOLDER, table_beside

# This empty file says that the output folder mirrors one tree, and has no subfolder for each input.
_MIRROR_MARKER = Path(RECORDS_FOLDER, "mirror")


class BatchPlan(NamedTuple):
    jobs: list[Job]
    skipped: list[Path]  # Files and folders that are nothing to enhance
    copies: dict[Path, Path]  # For --copy-others: such files and the empty folders, by the paths of their copies


def is_batch(input_path: Path, output: Path) -> bool:
    """Tells whether a single input makes a batch: it is a tree, or the output folder already holds a batch."""
    return (output / RECORDS_FOLDER).is_dir() or tree.walk(input_path) is not None


def plan_batch(inputs: Sequence[Path], template: Job, *, allow_mirror: bool = False) -> BatchPlan:
    """Returns the jobs, or raises MediaError if the batch as a whole would do harm.

    `template` has the options, and the output folder as its output. With `allow_mirror`, which is for a single input, a
    tree goes into that folder itself, and not into a subfolder of its name. The paths of the jobs are absolute, because
    the workers of a cluster have other working folders.
    """
    folder = template.output.absolute()
    sources, skipped = _separate_sidecar_files(inputs)
    _check_output_folder(folder, sources)
    # A folder that an earlier batch has filled keeps its layout.
    mirror = allow_mirror and ((folder / _MIRROR_MARKER).exists() or not (folder / RECORDS_FOLDER).exists())
    read_paths = ReadPaths()
    for source in sources:
        read_paths.add(source, owner=source)
    copy_others = template.copy_others
    jobs = []
    copies = {folder / path.name: path for path in skipped} if copy_others else {}
    for source, name in zip(sources, _unique_output_names(sources), strict=True):
        read_paths.check(folder / name, except_of=source)  # A job that would change its own input fails alone.
        contents = tree.walk(source, any_folder=copy_others or (mirror and _was_mirrored(source, folder)))
        if contents is None:
            if copy_others and _is_other_file(source):
                copies[folder / name.removesuffix(".mp4")] = source
            else:
                jobs.append(_make_job(template, source, Path(name), in_tree=False))
            mirror = False
            continue
        subfolder = Path() if mirror else Path(name)
        ReadPaths([source]).check(folder / subfolder)
        for path, relative_output in _outputs_of_tree(source, contents):
            jobs.append(_make_job(template, path, subfolder / relative_output, in_tree=True))
        skipped += contents.skipped
        if copy_others:
            others = [path for path in (*contents.skipped, *contents.hidden) if path.is_file()] + contents.empty_folders
            copies |= {folder / subfolder / path.relative_to(source): path for path in others}
    if not jobs:
        raise MediaError(f"There is no picture, video or bag in {' or '.join(map(str, inputs))}. Check the path.")
    _check_no_input_is_written(template, jobs, copies, read_paths)
    _check_copies(copies, jobs, template.metrics)
    if template.metrics:
        _check_metrics_path(template.metrics, folder, jobs, force=template.force)
    if mirror:
        (folder / RECORDS_FOLDER).mkdir(parents=True, exist_ok=True)
        (folder / _MIRROR_MARKER).touch()
    if template.uniform and template.method != names.SURVEY:
        jobs = uniform.share_correction(jobs, folder / RECORDS_FOLDER)
    copied = set(copies.values())
    return BatchPlan(jobs, [path for path in skipped if path not in copied], copies)


def output_name(source: Path) -> str:
    """Returns the input's own name, changed only where the output is another kind of file."""
    try:
        kind = input_kind(source)
    except (MediaError, OSError):  # The job reports this when it runs.
        return source.name
    if kind is Kind.VIDEO and source.suffix.lower() not in MUXER_BY_SUFFIX:
        return source.name + ".mp4"
    if kind is Kind.BAG:  # ROS 1 names a bag .active until it has been closed.
        return files.plain_name(source).removesuffix(".active")
    return source.name


def _separate_sidecar_files(inputs: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Returns the inputs to enhance, each once, and the files to skip that a shell's * has brought along.

    The subtitle files of a video are in neither list, because that video's job copies them.
    """
    paths = list({path.resolve(): path for path in map(_absolute_input, inputs)}.values())
    has_video = any(path.suffix.lower() in video.SUFFIXES for path in paths)
    sources = [path for path in paths if not tree.is_sidecar_file(path, beside_video=has_video)] or paths
    subtitle_files = {path for source in sources if source.is_file() for path in subtitles.find_beside(source)}
    used = {*sources, *subtitle_files}
    return sources, [path for path in paths if path not in used]


def _was_mirrored(source: Path, folder: Path) -> bool:
    """Tells whether an earlier run has put this folder's own photos directly into the output folder."""
    try:
        return bool(json.loads((folder / RECORDS_FOLDER / "..json").read_text())["input"] == str(source.resolve()))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _is_other_file(path: Path) -> bool:
    """A file of an unknown kind is otherwise tried as a video."""
    return path.is_file() and path.suffix.lower() not in (*IMAGE_SUFFIXES, *video.SUFFIXES) and not is_bag(path)


def _check_no_input_is_written(
    template: Job, jobs: Sequence[Job], copies: Mapping[Path, Path], read_paths: ReadPaths
) -> None:
    """Adds what lies within the trees to `read_paths`, since a link there may lead to another job's output."""
    for path in (*(job.input for job in jobs if job.in_tree), *copies.values()):
        read_paths.add(path, owner=path)
    if template.params_file:
        read_paths.add(template.params_file)
    for job in jobs:
        subtitle_files = [job.output.with_suffix(path.suffix) for path in subtitles.find_beside(job.input)]
        for target in (*job.output_paths(), *subtitle_files):
            if staging.exists(target):
                read_paths.check(target, except_of=job.input)
        if template.metrics and template.metrics.absolute() in subtitle_files:
            raise staging.metrics_collision_error(template.metrics)
    for target in filter(None, (*copies, template.metrics)):
        if not target.is_dir():
            read_paths.check(target)


def _check_copies(copies: Mapping[Path, Path], jobs: Sequence[Job], table: Path | None) -> None:
    for output in filter(None, (*(job.output for job in jobs), table and table.absolute())):
        if output in copies:
            raise MediaError(f"The copy of {copies[output]} would replace the output {output}. Rename one.")


def _absolute_input(path: Path) -> Path:
    """Links are not followed, so that an output is named as the user named its input, unless that was . or .. ."""
    path = files.bag_root(path).absolute()
    return path.resolve() if path.name in ("", "..") else path


def _check_output_folder(folder: Path, sources: Sequence[Path]) -> None:
    staging.check_kind(folder, folder=True)
    for source in sources:
        if folder.resolve().is_relative_to(source.resolve()):  # The reverse, an input in the folder, can be harmless.
            ReadPaths([source]).check(folder)
    if (folder / files.METADATA).is_file():
        raise MediaError(f"{folder} is a bag. The last name is the folder for the outputs: add one.")


def _check_metrics_path(table: Path, folder: Path, jobs: Sequence[Job], *, force: bool) -> None:
    staging.check_kind(table, folder=False)
    real_table = table.resolve()
    if any(real_table.is_relative_to(path.resolve()) for job in jobs for path in job.output_paths()):
        raise staging.metrics_collision_error(table)
    staging.check_available(table, force=force or is_unedited_table(table, folder))


def _outputs_of_tree(root: Path, contents: tree.FolderContents) -> list[tuple[Path, Path]]:
    """Returns each input of a tree, with the path of its output relative to the output's root."""
    pairs = [(photo_folder, photo_folder.relative_to(root)) for photo_folder in contents.photo_folders]
    pairs += [(path, path.parent.relative_to(root) / output_name(path)) for path in contents.recordings]
    for output, count in Counter(output for _, output in pairs).items():
        if count > 1:
            raise MediaError(f"Two inputs in {root} would get the same output, {output}. Rename one.")
    return pairs


def _make_job(template: Job, source: Path, relative_output: Path, *, in_tree: bool) -> Job:
    folder = template.output.absolute()
    record = folder / RECORDS_FOLDER / f"{relative_output}.json"
    return dataclasses.replace(
        template,
        input=source,
        output=folder / relative_output,
        metrics=table_beside(record) if template.metrics else None,
        # The photos at the top of a mirrored tree go into the output folder itself, whose relative path has no name.
        name=str(relative_output) if relative_output.name else f"{source.name}/",
        record=record,
        in_tree=in_tree,
    )


def _unique_output_names(sources: Sequence[Path]) -> list[str]:
    """Prefixes names that clash with as many parent folders as it takes, so that monday/dive becomes monday_dive."""
    all_parts = [(*source.parts[1:-1], output_name(source)) for source in sources]
    depths = [1] * len(sources)  # How many parts of its path each name has
    while True:
        candidates = ["_".join(parts[-depth:]) for parts, depth in zip(all_parts, depths, strict=True)]
        counts = Counter(name.casefold() for name in candidates)  # The output's file system may ignore case.
        clashing = [index for index, name in enumerate(candidates) if counts[name.casefold()] > 1]
        if not clashing:
            return candidates
        if all(depths[index] >= len(sources[index].parts) for index in clashing):
            raise MediaError(f"{sources[clashing[0]]} and another input would get the same output. Rename one.")
        for index in clashing:
            depths[index] += 1
