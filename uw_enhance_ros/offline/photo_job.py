"""Photos to photos."""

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
from uw_enhance_ros.offline.job import START, Job, Tally
from uw_enhance_ros.temporal.scene import Statistics, mean_statistics

PHOTO_QUALITY = 95  # jpeg_quality's own default is meant for a tether.
SAMPLED = 40  # Photos from which a uniform correction is made


def enhance_photo(job: Job, path: Path, tally: Tally) -> None:
    tally.expected = 1
    try:
        path.write_bytes(_enhanced(job, Pipeline(job.values), job.input, path.suffix, None, tally))
    except MessageError as error:
        raise MediaError(f"{job.input}: {error}") from None
    tally.conclude(job.input.name, job.output.name, "pictures")


def enhance_folder(job: Job, folder: Path, tally: Tally) -> None:
    """Photos are enhanced each on its own, unless they are a uniform set, or the frames of a video."""
    sources, name = images_in(job.input), job.input.name
    values = {"auto.evenness": 0.0, **job.values} if job.uniform else job.values
    pipeline = Pipeline(values if job.rate else {**values, "smoothing_time": 0})
    shared = _uniform(pipeline, sources) if job.uniform else None
    tally.expected, readable = len(sources), 0
    folder.mkdir()
    for index, source in enumerate(sources):
        stamp = round(1e9 * index / job.rate) if job.rate else None
        try:
            data = _enhanced(job, pipeline, source, source.suffix, stamp, tally, shared)
        except (MediaError, MessageError) as error:
            reason = str(error) if isinstance(error, MediaError) else f"{source}: {error}"
            tally.undecodable(name, source.name, stamp, reason)
            shutil.copyfile(source, folder / source.name)
        else:
            (folder / source.name).write_bytes(data)
            readable += 1
    if not readable:
        raise MediaError(f"None of the {len(sources)} pictures in {job.input} can be used. {reason}")
    tally.conclude(name, job.output.name, "pictures")
    if job.uniform:
        tally.summary.lines.append("All of them have one correction.")
    if not job.in_tree and (others := sorted(set(job.input.iterdir()) - set(sources))):
        tally.summary.lines.append(tree.about_skipped(others))
    if job.values.get("smoothing_time") and not (job.rate or job.uniform):
        tally.summary.lines.append("Each picture was treated alone. For smoothing_time to apply, give --rate.")


def _uniform(pipeline: Pipeline, sources: Sequence[Path]) -> Statistics:
    measured = []
    for index in np.unique(np.linspace(0, len(sources) - 1, SAMPLED).round().astype(int)):
        with contextlib.suppress(MediaError, MessageError):  # It is reported when its turn comes.
            pipeline.run([Photo(sources[index]).message])
            measured.append(pipeline.statistics)
    return mean_statistics(measured)


def _enhanced(
    job: Job,
    pipeline: Pipeline,
    source: Path,
    suffix: str,
    stamp: int | None,
    tally: Tally,
    shared: Statistics | None = None,
) -> bytes:
    photo = Photo(source)
    header = Header() if stamp is None else Header(*divmod(START * 10**9 + stamp, 10**9))
    result = pipeline.run([photo.message._replace(header=header)], shared)
    data = photo.encode(job.shown(result), suffix, int(job.values.get("jpeg_quality", PHOTO_QUALITY)))
    tally.enhanced(job.input.name, source.name, stamp, result)
    if photo.pages > 1:
        tally.warn(f"{source.name} holds {photo.pages} pictures. Only the first is written.")
    if photo.deep:
        tally.warn("16-bit pictures are written with 8 bits.")
        if not any("significant_bits" in warning for warning in tally.summary.warnings):
            tally.warn(pipeline.advice and f"{source.name}: {pipeline.advice}")
    if lost := photo.loses(suffix):
        tally.warn(f"A {suffix} file has no place for {lost}. To keep it, write .png.")
    return data
