"""Refuses a job before it writes anything, if its options do not suit its input or its outputs would do harm.

Every check raises a MediaError that names the mistake and the way out.
"""

from pathlib import Path

from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.media.photos.files import IMAGE_SUFFIXES
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX
from uw_enhance_ros.offline import still_names
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.kinds import KIND_SPECIFIC_OPTIONS, STILLS_KINDS, Kind

_OUTPUT_SUFFIXES = {Kind.VIDEO: tuple(MUXER_BY_SUFFIX), Kind.PHOTO: IMAGE_SUFFIXES}
_BAG_SUFFIXES = (".db3", ".mcap", ".bag")
_INPUT_KINDS = {Kind.BAG_TO_VIDEO: Kind.BAG, Kind.BAG_TO_STILLS: Kind.BAG, Kind.VIDEO_TO_STILLS: Kind.VIDEO}
STILLS_HINT = "For stills, give one video or bag, and put a number into the output's name, as in stills/%04d.jpg."


def check_job(job: Job, kind: Kind) -> None:
    """Makes the checks that need no open input. A bag also needs `check_bag_output`, once its storage is known."""
    _check_options(job, kind)
    _check_no_input_is_written(job, kind)
    if kind in STILLS_KINDS:
        _check_stills(job)
    for target in filter(None, (*job.output_paths(), job.metrics)):
        staging.check_available(target, force=job.force)
    if job.metrics and not job.record:  # The table of a batch was checked when the batch was planned.
        _check_metrics_path(job, job.metrics)
    _check_output_suffix(job, kind)
    if kind is not Kind.BAG:
        _check_output_type(job, is_folder=kind is Kind.PHOTO_FOLDER)


def check_bag_output(job: Job, storage: str, *, ros1: bool) -> None:
    """Checks that the output's name suits the input's `storage`, which is "db3", "mcap" or "bag" and is kept."""
    storage_suffix = f".{storage}"
    output_suffix = job.output.suffix.lower()
    if output_suffix in (*_BAG_SUFFIXES, *IMAGE_SUFFIXES) and output_suffix != storage_suffix:
        remedy = f"End its name with {storage_suffix}"
        if not ros1:
            remedy += ", or name a folder"
        hint = f" {STILLS_HINT}" if output_suffix in IMAGE_SUFFIXES else ""
        raise MediaError(f"The output keeps the input's storage, so it cannot be {job.output.name}. {remedy}.{hint}")
    _check_output_type(job, is_folder=not ros1 and output_suffix != storage_suffix)


def metrics_are_in_output(job: Job) -> bool:
    """Tells whether the metrics table is to lie directly in the output, which then has to be a folder."""
    return job.metrics is not None and job.metrics.resolve().parent == job.output.resolve()


def _check_options(job: Job, kind: Kind) -> None:
    for option in KIND_SPECIFIC_OPTIONS:
        if getattr(job, option.field) and kind not in option.kinds:
            suited = [each for each in option.kinds if _INPUT_KINDS.get(each) not in option.kinds]  # "A bag" says all.
            choices = " or a ".join(each.value for each in suited)
            raise MediaError(f"{option.flag} is for a {choices}, and {job.input} is a {kind.value}. Leave it out.")
    if job.every and kind not in STILLS_KINDS:
        raise MediaError(f"--every is for stills. {STILLS_HINT}")
    # In a batch, the flag may be meant for the other inputs.
    if job.crf and job.output.suffix.lower() == ".avi" and not job.record:
        raise MediaError("An .avi is lossless, so --crf has no effect. Leave it out, or write .mp4.")


def _check_no_input_is_written(job: Job, kind: Kind) -> None:
    inputs = ReadPaths([files.bag_root(job.input)])
    for target in filter(None, (job.output, job.metrics)):
        inputs.check(target)
    # An output folder may hold the parameter file, as long as no file that is written there is that.
    written = [job.metrics, *(still_names.existing(job.output) if kind in STILLS_KINDS else ())]
    if not job.output.is_dir():
        written.append(job.output)
    elif kind is Kind.BAG:
        written += [job.output / files.METADATA, *files.storage_files(job.output)]
    all_read = job.read_paths()
    for target in filter(None, written):
        all_read.check(target)


def _check_stills(job: Job) -> None:
    staging.check_kind(job.output.parent, folder=True)
    for path in still_names.existing(job.output):
        staging.check_available(path, force=job.force)
    if job.metrics and job.metrics.suffix.lower() in IMAGE_SUFFIXES:
        raise staging.metrics_collision_error(job.metrics)


def _check_metrics_path(job: Job, metrics: Path) -> None:
    """The table may lie directly in an output folder, but may not be the output itself or lie deeper within it."""
    staging.check_kind(metrics, folder=False)
    if metrics.resolve().is_relative_to(job.output.resolve()) and not metrics_are_in_output(job):
        raise staging.metrics_collision_error(metrics)


def _check_output_suffix(job: Job, kind: Kind) -> None:
    suffix = job.output.suffix.lower()
    if kind in _OUTPUT_SUFFIXES and suffix not in _OUTPUT_SUFFIXES[kind]:
        suffixes = ", ".join(_OUTPUT_SUFFIXES[kind])
        hint = f" {STILLS_HINT}" if suffix in IMAGE_SUFFIXES else ""
        raise MediaError(f"{job.input} is taken for a {kind.value}, so end the output's name with {suffixes}.{hint}")
    if kind is Kind.PHOTO_FOLDER and suffix in (*MUXER_BY_SUFFIX, *IMAGE_SUFFIXES, *_BAG_SUFFIXES):
        raise MediaError(f"{job.input} is a folder of pictures, so the output is a folder too, not {job.output.name}.")


def _check_output_type(job: Job, *, is_folder: bool) -> None:
    staging.check_kind(job.output, folder=is_folder)
    if not is_folder and metrics_are_in_output(job):
        raise MediaError(f"--metrics {job.metrics} lies inside {job.output}, which is a file. Put it elsewhere.")
