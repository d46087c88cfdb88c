"""Enhances one photo, or a folder of photos. Each keeps its metadata, and in a folder its name and format too."""

import contextlib
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uw_enhance_ros.enhancing.pipeline import Pipeline
from uw_enhance_ros.media import tree
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import images_in
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.messages.fields import Header, MessageError
from uw_enhance_ros.offline.job import STAMP_OFFSET_S, Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.temporal.scene import Statistics, mean_statistics

DEFAULT_PHOTO_QUALITY = 95  # The default of jpeg_quality is lower, because it is meant for a tether.
MAX_UNIFORM_SAMPLES = 40  # Photos whose statistics are averaged for --uniform


def enhance_photo(job: Job, output: Path, log: JobLog) -> None:
    log.expected_frames = 1
    try:
        output.write_bytes(_enhance_and_encode(job, Pipeline(job.parameters), job.input, output.suffix, log))
    except MessageError as error:
        raise MediaError(f"{job.input}: {error}") from None
    log.finish_stream(job.input.name, job.output.name, "pictures")


def enhance_folder(job: Job, output: Path, log: JobLog) -> None:
    """Enhances each photo on its own, unless the job has a `rate` or is `uniform`. An unreadable photo is copied."""
    photos = images_in(job.input)
    parameters = dict(job.parameters)
    if job.uniform:  # Evening out the light would make a colour depend on its place in the photo.
        parameters.setdefault("auto.evenness", 0.0)
    if not job.rate:
        parameters["smoothing_time"] = 0
    pipeline = Pipeline(parameters)
    shared_statistics = _average_statistics(pipeline, photos) if job.uniform else None

    log.expected_frames = len(photos)
    problems = []
    output.mkdir()
    for index, photo in enumerate(photos):
        stamp_ns = round(1e9 * index / job.rate) if job.rate else None
        if not job.rate:
            pipeline.reset()  # The noise and snow filters would take the photos for the frames of a video.
        try:
            encoded = _enhance_and_encode(job, pipeline, photo, photo.suffix, log, stamp_ns, shared_statistics)
        except (MediaError, MessageError) as error:
            problems.append(str(error) if isinstance(error, MediaError) else f"{photo}: {error}")
            log.add_undecodable(job.input.name, photo.name, stamp_ns, problems[-1])
            shutil.copyfile(photo, output / photo.name)
        else:
            (output / photo.name).write_bytes(encoded)
    if len(problems) == len(photos):
        raise MediaError(f"None of the {len(photos)} pictures in {job.input} can be used. {problems[-1]}")
    _summarise_folder(job, photos, log)


def _summarise_folder(job: Job, photos: Sequence[Path], log: JobLog) -> None:
    log.finish_stream(job.input.name, job.output.name, "pictures")
    if job.uniform:
        log.note("All of them have one correction.")
    if not job.in_tree:  # A batch reports the skipped files of the whole tree itself.
        skipped = sorted(set(job.input.iterdir()) - set(photos))
        if skipped:
            log.note(tree.describe_skipped(skipped))
    if job.parameters.get("smoothing_time") and not (job.rate or job.uniform):
        log.note("Each picture was treated alone. For smoothing_time to apply, give --rate.")


def _average_statistics(pipeline: Pipeline, photos: Sequence[Path]) -> Statistics:
    """Returns the mean of the frame-wide statistics of photos that are spread evenly over the folder."""
    measured = []
    for index in np.unique(np.linspace(0, len(photos) - 1, MAX_UNIFORM_SAMPLES).round().astype(int)):
        with contextlib.suppress(MediaError, MessageError):  # An unreadable photo is reported when its turn comes.
            pipeline.reset()
            pipeline.run([Photo(photos[index]).message])
            measured.append(pipeline.statistics)
    return mean_statistics(measured)


def _enhance_and_encode(
    job: Job,
    pipeline: Pipeline,
    path: Path,
    output_suffix: str,
    log: JobLog,
    stamp_ns: int | None = None,
    shared_statistics: Statistics | None = None,
) -> bytes:
    """Returns the content of the enhanced photo's file, and warns of what that file does not keep."""
    photo = Photo(path)
    header = Header() if stamp_ns is None else Header(*divmod(STAMP_OFFSET_S * 10**9 + stamp_ns, 10**9))
    result = pipeline.run([photo.message._replace(header=header)], shared_statistics)
    quality = int(job.parameters.get("jpeg_quality", DEFAULT_PHOTO_QUALITY))
    encoded = photo.encode(job.output_frame(result), output_suffix, quality)
    log.add_result(job.input.name, path.name, stamp_ns, result)
    if photo.pages > 1:
        log.warn(f"{path.name} holds {photo.pages} pictures. Only the first is written.")
    if photo.is_16_bit:
        log.warn("16-bit pictures are written with 8 bits.")
        already_advised = any("significant_bits" in warning for warning in log.summary.warnings)
        if pipeline.advice and not already_advised:
            log.warn(f"{path.name}: {pipeline.advice}")
    lost_content = photo.unsupported_by(output_suffix)
    if lost_content:
        log.warn(f"A {output_suffix} file has no place for {lost_content}. To keep it, write .png.")
    return encoded
