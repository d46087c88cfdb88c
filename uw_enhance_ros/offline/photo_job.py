"""Enhances one photo, or a folder of photos. Each keeps its metadata, and in a folder its name and format too."""

import contextlib
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from uw_enhance_ros.enhancing.pipeline import OutputDepth, Pipeline
from uw_enhance_ros.imaging import memory
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media import staging, tree
from uw_enhance_ros.media.errors import MediaError, MissingLibraryError, describe_error
from uw_enhance_ros.media.photos import writer
from uw_enhance_ros.media.photos.files import images_in, is_image
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import Header, MessageError
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline import uniform
from uw_enhance_ros.offline.job import STAMP_OFFSET_S, Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.table import FrameStatus
from uw_enhance_ros.parameters import pick
from uw_enhance_ros.temporal.scene import Statistics

DEFAULT_PHOTO_QUALITY = 95  # The default of jpeg_quality is lower, because it is meant for a tether.
_UNIFORM_NOTE = "All photos of this run have one correction."


def quality_of(job: Job) -> int:
    return int(job.parameters.get("jpeg_quality", DEFAULT_PHOTO_QUALITY))


def depth_for(suffix: str) -> OutputDepth:
    return OutputDepth.AS_INPUT if writer.format_of(suffix) in writer.FORMATS_WITH_16_BITS else OutputDepth.EIGHT_BITS


def enhance_photo(job: Job, output: Path, log: JobLog) -> None:
    log.expected_frames = 1
    photo = _read(job, job.input)
    if photo.is_label and job.record:  # A shell's * has brought it along. One that is named alone is meant.
        shutil.copyfile(job.input, output)
        log.note("It is a mask or a label, and was copied unchanged.")
        return
    shared = job.uniform_statistics
    pipeline = Pipeline(uniform.with_uniform_parameters(job.parameters) if shared is not None else job.parameters)
    try:
        output.write_bytes(_enhance_and_encode(job, pipeline, photo, output.suffix, log, None, shared))
    except MessageError as error:
        raise MediaError(f"{job.input}: {error}") from None
    log.finish_stream(job.input.name, job.output.name, "pictures")
    if job.method == names.SURVEY and job.record:
        log.warn("survey has treated it alone. Name its folder instead, so that the photos are taken as a sequence.")


def enhance_folder(job: Job, output: Path, log: JobLog) -> None:
    """Enhances each photo on its own, unless the job has a `rate`, is `uniform` or is a survey.

    Masks, labels and photos that cannot be decoded are copied. One that the machine fails on is left out.
    """
    paths = images_in(job.input)
    parameters = dict(job.parameters) if job.is_sequence else {**job.parameters, "smoothing_time": 0}
    shared = job.uniform_statistics
    if job.uniform and not job.is_sequence:
        parameters = uniform.with_uniform_parameters(parameters)
        shared = uniform.measure(parameters, uniform.choose_samples(paths)) if shared is None else shared
    pipeline = Pipeline(parameters)
    pipeline.read_ahead(_frames_of(job, paths))

    due = [path for path in paths if job.only is None or path.name in job.only]
    log.expected_frames = len(due)
    label_names: list[str] = []
    output.mkdir()
    for number, path in enumerate(due):
        stamp_ns = round(1e9 * (number - len(label_names)) / job.rate) if job.rate else None
        if not job.is_sequence:
            pipeline.reset()  # The noise and snow filters would take the photos for the frames of a video.
        try:
            content, is_label = _enhance_or_copy(job, pipeline, path, log, stamp_ns, shared)
        except Exception as error:
            if not (isinstance(error, OSError | MissingLibraryError) or memory.is_out_of_memory(error)):
                raise
            log.summary.errors[path.name] = f"{path.name} was left out. {describe_error(error)}"
            continue
        if is_label:
            log.expected_frames -= 1
            label_names.append(path.name)
        (output / path.name).write_bytes(content)
        staging.copy_modification_time(path, output / path.name)
    if log.count(job.input.name, FrameStatus.UNDECODABLE) == len(paths) and not job.copy_others:
        raise MediaError(f"None of the {len(paths)} pictures in {job.input} can be used. {log.summary.warnings[0]}")
    _summarise_folder(job, len(due) - len(label_names), label_names, log)


def _enhance_or_copy(
    job: Job, pipeline: Pipeline, path: Path, log: JobLog, stamp_ns: int | None, shared: Statistics | None
) -> tuple[bytes, bool]:
    """Returns the content of a folder's output file, and whether that is a mask or a label."""
    try:
        photo = _read(job, path)
        if photo.is_label:
            return path.read_bytes(), True
        return _enhance_and_encode(job, pipeline, photo, path.suffix, log, stamp_ns, shared), False
    except MissingLibraryError:
        raise
    except (MediaError, MessageError) as error:
        reason = str(error) if isinstance(error, MediaError) else f"{path}: {error}"
        log.add_undecodable(job.input.name, path.name, stamp_ns, "")
        log.warn(f"{reason} It is kept unchanged.")
        return path.read_bytes(), False


def _read(job: Job, path: Path) -> Photo:
    """A lamp's pattern is fixed to the sensor, whereas a camera that looks down writes any orientation at all."""
    return Photo(path, upright=job.method != names.SURVEY)


def _frames_of(job: Job, paths: Sequence[Path]) -> Iterator[Array]:
    """Yields the frames that `enhance_folder` gives to the enhancer."""
    decoder, settings = ImageDecoder(), pick(DecoderSettings, job.parameters)
    for path in paths:
        with contextlib.suppress(MediaError, MessageError, OSError, MemoryError):
            photo = _read(job, path)
            if not photo.is_label:
                yield decoder.decode_in_depth(photo.message, settings)


def _summarise_folder(job: Job, photo_count: int, label_names: Sequence[str], log: JobLog) -> None:
    if photo_count:
        log.finish_stream(job.input.name, job.output.name, "pictures")
    if label_names:
        log.note(f"Copied {len(label_names)} masks or labels unchanged, such as {label_names[0]}.")
    if job.uniform and photo_count:
        is_survey = job.method == names.SURVEY
        log.note("survey makes the photos agree by itself, so --uniform has no effect." if is_survey else _UNIFORM_NOTE)
    if not job.in_tree:  # A batch reports the skipped files of the whole tree itself.
        skipped = sorted(path for path in job.input.iterdir() if not is_image(path))
        if skipped:
            log.note(tree.describe_skipped(skipped))
    if job.parameters.get("smoothing_time") and not (job.rate or job.uniform or job.method == names.SURVEY):
        log.note("Each picture was treated alone. For smoothing_time to apply, give --rate.")


def _enhance_and_encode(
    job: Job,
    pipeline: Pipeline,
    photo: Photo,
    output_suffix: str,
    log: JobLog,
    stamp_ns: int | None,
    shared_statistics: Statistics | None,
) -> bytes:
    """Returns the content of the enhanced photo's file, and warns of what that file does not keep."""
    name = photo.path.name
    header = Header() if stamp_ns is None else Header(*divmod(STAMP_OFFSET_S * 10**9 + stamp_ns, 10**9))
    result = pipeline.run([photo.message._replace(header=header)], shared_statistics, depth=depth_for(output_suffix))
    if result.is_out_of_memory:
        raise MemoryError
    frame = job.output_frame(result)
    encoded = photo.encode(frame, output_suffix, quality_of(job))
    log.add_result(job.input.name, name, stamp_ns, result)
    if photo.is_damaged():
        log.warn(f"{name} is damaged inside, so a part of its picture is wrong. Copy it from the camera again.")
    if photo.pages > 1:
        log.warn(f"{name} holds {photo.pages} pictures. Only the first is written.")
    if photo.is_16_bit and frame.itemsize == 1:
        log.warn("16-bit pictures are written with 8 bits. Only survey and none keep 16, in PNG and TIFF.")
    if pipeline.advice and not any("significant_bits" in warning for warning in log.summary.warnings):
        log.warn(f"{name}: {pipeline.advice}")
    lost_content = photo.unsupported_by(output_suffix)
    if lost_content:
        log.warn(f"A {output_suffix} file has no place for {lost_content}. To keep it, write .png.")
    return encoded
