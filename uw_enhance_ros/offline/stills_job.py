"""Writes stills from a video, or from one camera of a bag, with their times of capture in EXIF.

Every frame goes through the enhancer, so that its smoothing and its filters see what they would see live.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos import writer
from uw_enhance_ros.offline import still_names
from uw_enhance_ros.offline.camera_frames import BagFrames, CameraFrame, VideoFrames, enhanced_frames
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.photo_job import depth_for, quality_of

_TIME_TOLERANCE_S = 0.001  # Matroska rounds times to milliseconds.


def write_stills(job: Job, source: VideoFrames | BagFrames, folder: Path, log: JobLog) -> None:
    file_format = writer.format_of(job.output.suffix)
    folder.mkdir()
    count = dated_count = 0
    with enhanced_frames(job, source, source.read(), depth_for(job.output.suffix), log) as results:
        for frame, result in _at_intervals(results, job.every):
            count += 1
            metadata = writer.Metadata()
            if frame.captured and file_format in writer.FORMATS_WITH_EXIF:
                metadata = writer.Metadata.captured_at(frame.captured)
                dated_count += 1
            try:
                content = writer.encode(job.output_frame(result), file_format, quality_of(job), metadata)
            except (OSError, ValueError) as error:  # Pillow refuses a size that the format cannot hold.
                raise MediaError(f"The frames cannot be written as {job.output.suffix}: {error}. Try .png.") from None
            (folder / still_names.name_of(job.output, count)).write_bytes(content)
    if not count:
        raise source.no_frames_error()
    log.finish_stream(source.name, job.output.name)
    log.note(f"Wrote {count} stills, {dated_count or 'none'} of them with the time of capture in EXIF.")
    left_over = [path.name for path in still_names.existing(job.output) if not (folder / path.name).exists()]
    if left_over:
        log.warn(f"{len(left_over)} older files fit the pattern too, such as {left_over[0]}. They were kept.")
    source.summarise(log)
    if isinstance(source, VideoFrames) and source.video.pixel_aspect != 1:
        log.warn(f"The video's pixels are not square but {source.video.pixel_aspect} wide, and so are the stills'.")


def _at_intervals(
    results: Iterable[tuple[CameraFrame, Result]], interval_s: float
) -> Iterator[tuple[CameraFrame, Result]]:
    """Yields the first frame of each interval, counted from the first frame. An interval of 0 yields all."""
    first_time = None
    last_interval = -1
    for frame, result in results:
        first_time = frame.time if first_time is None else first_time
        tolerance_s = min(_TIME_TOLERANCE_S, interval_s / 2)
        interval = math.floor((frame.time - first_time + tolerance_s) / interval_s) if interval_s else last_interval + 1
        if interval > last_interval:
            last_interval = interval
            yield frame, result
