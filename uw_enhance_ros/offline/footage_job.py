"""A video to a video, and photos to photos."""

import contextlib
import shutil
from collections.abc import Generator
from pathlib import Path

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.footage import Video, images_in
from uw_enhance_ros.media.photos import Photo
from uw_enhance_ros.media.video_writer import write_video
from uw_enhance_ros.messages.encoder import converted
from uw_enhance_ros.messages.fields import Header, MessageError
from uw_enhance_ros.offline.ahead import ahead
from uw_enhance_ros.offline.job import Job, Tally
from uw_enhance_ros.pipeline import Pipeline, Result

PHOTO_QUALITY = 95  # jpeg_quality's own default is meant for a tether.
_START = 1  # Seconds. A stamp of zero would count as none.


def enhance_video(job: Job, path: Path, tally: Tally) -> None:
    video, pipeline, name = Video(job.input), Pipeline(job.values), job.input.name
    tally.expected, rate = video.count, video.average_rate()

    def frames() -> Generator[Array, None, None]:
        with contextlib.closing(video.frames()) as raws:
            for index, raw in enumerate(raws):
                result = pipeline.enhance([raw], _START + index / rate)
                tally.enhanced(name, "", round(1e9 * index / rate), result)
                shown = _shown(job, pipeline, result)
                if shown.shape[0] % 2 or shown.shape[1] % 2:
                    tally.warn(f"{name} has an odd side, which gains one pixel: the codecs need even ones.")
                yield shown

    with ahead(frames(), lambda frame: frame.nbytes) as made:
        write_video(path, made, rate)
    count = tally.conclude(name, job.output.name)
    tally.summary.lines.append(f"Written at the input's {rate:.5g} Hz. Sound, if there is any, is not copied.")
    if rate != video.rate:
        tally.warn(f"{name} states {video.rate:.5g} Hz, but its rate varies. The output has the average.")
    elif count < video.count:
        tally.warn(f"{name} states {video.count} frames, and has {count}. Unless it was trimmed, it is damaged.")
    if abs(video.pixel_aspect - 1) > 0.01:
        tally.warn(f"The pixels of {name} are not square, and the output does not say so. It plays out of shape.")


def enhance_photo(job: Job, path: Path, tally: Tally) -> None:
    tally.expected = 1
    try:
        path.write_bytes(_enhanced(job, Pipeline(job.values), job.input, path.suffix, None, tally))
    except MessageError as error:
        raise MediaError(f"{job.input}: {error}") from None
    tally.conclude(job.input.name, job.output.name, "pictures")


def enhance_folder(job: Job, folder: Path, tally: Tally) -> None:
    """Photos are enhanced each on its own, unless `job.rate` makes them the frames of a video."""
    sources, name = images_in(job.input), job.input.name
    pipeline = Pipeline(job.values if job.rate else {**job.values, "smoothing_time": 0})
    tally.expected, readable = len(sources), 0
    folder.mkdir()
    for index, source in enumerate(sources):
        stamp = round(1e9 * index / job.rate) if job.rate else None
        try:
            data = _enhanced(job, pipeline, source, source.suffix, stamp, tally)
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
    if others := sorted({path.name for path in job.input.iterdir()} - {source.name for source in sources}):
        listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
        tally.summary.lines.append(f"Skipped {len(others)} other files or folders: {listed}")
    if job.values.get("smoothing_time") and not job.rate:
        tally.summary.lines.append("Each picture was treated alone. For smoothing_time to apply, give --rate.")


def _enhanced(job: Job, pipeline: Pipeline, source: Path, suffix: str, stamp: int | None, tally: Tally) -> bytes:
    photo = Photo(source)
    header = Header() if stamp is None else Header(*divmod(_START * 10**9 + stamp, 10**9))
    result = pipeline.run([photo.message._replace(header=header)])
    data = photo.encode(_shown(job, pipeline, result), suffix, int(job.values.get("jpeg_quality", PHOTO_QUALITY)))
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


def _shown(job: Job, pipeline: Pipeline, result: Result) -> Array:
    frame = np.hstack([result.raw[0], result.enhanced[0]]) if job.side_by_side else result.enhanced[0]
    return converted(frame, pipeline.output.output_encoding)[0]
