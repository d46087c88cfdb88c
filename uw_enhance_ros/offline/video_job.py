"""Writes an enhanced video, from a video file or from one camera of a bag.

Decoding, enhancing and encoding each run in a thread of their own. Packets of a video's sound and subtitle tracks
travel through the same chain between the frames, so that they stay in step.
"""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Mapping
from datetime import timedelta
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uw_enhance_ros.enhancing.pipeline import OutputDepth
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX, container, description
from uw_enhance_ros.media.video.reader import DEFAULT_FRAME_RATE, TimedFrame, TrackPacket, Video
from uw_enhance_ros.media.video.tracks import Tracks
from uw_enhance_ros.media.video.writer import VideoFormat, write_video
from uw_enhance_ros.messages.video.encoder import DEFAULT_CRF
from uw_enhance_ros.offline import camera_frames
from uw_enhance_ros.offline.camera_frames import CREATION_TIME_FORMAT, BagFrames, VideoFrames
from uw_enhance_ros.offline.frame_size import SizeFitter
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.job_log import JobLog

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

BITRATE_FACTOR = 2.0  # Enhancement brings out detail and noise, which take more bits than the camera spent.
_EFFICIENT_CODECS = ("h264", "hevc", "vp9", "av1")  # The size of other video says little about what H.264 needs.
_MAX_FRAME_RATE = 240  # Hz, of the nominal rate of a video that is made from a bag


def enhance_video(job: Job, output: Path, log: JobLog) -> None:
    source = VideoFrames(job)
    video = source.video
    if time := job.main_frames.first_time if job.main_frames else job.start:
        video.describe_by_frame_at(time)
    with container.opened(job.input) as opened:
        tracks = Tracks(opened, job.input, MUXER_BY_SUFFIX[output.suffix.lower()], job.start)
        video_format = VideoFormat(
            video.rate,
            # Only an AVI needs to know this, and finding out takes a pass over the whole file.
            _is_lossless(output) and video.has_constant_rate(),
            video.colours.after_tone_mapping,
            video.pixel_aspect,
            crf=job.crf or DEFAULT_CRF,
            bits_per_pixel=0 if job.crf else target_bits_per_pixel(video),
            metadata=_shift_creation_time(tracks.metadata, job.start),
        )
        _enhance_and_write(job, source, source.read(tracks.streams), output, video_format, log, tracks)
    for note in tracks.notes:
        log.note(note)
    if left_out := description.left_out(job.input, output):
        log.note(f"Left out: {'; '.join(left_out)}.")


def target_bits_per_pixel(video: Video) -> float:
    """Returns the bits to spend on each pixel of each output frame, or 0 to encode at a constant quality instead."""
    if video.codec not in _EFFICIENT_CODECS:
        return 0.0
    return BITRATE_FACTOR * 8 * video.extent.bytes / (video.extent.frames * video.pixels_per_frame)


def bag_to_video(job: Job, bag: "Bag", output: Path, log: JobLog) -> None:
    """Writes one camera of a bag as a video. Frames that cannot be decoded are left out."""
    source = BagFrames(job, bag)
    start = camera_frames.date_of(bag.start)
    metadata = _shift_creation_time({"creation_time": start.strftime(CREATION_TIME_FORMAT)}, job.start) if start else {}
    rate = _nominal_frame_rate(source.camera.frame_count, bag.duration)
    video_format = VideoFormat(rate, crf=job.crf or DEFAULT_CRF, metadata=metadata)
    _enhance_and_write(job, source, source.read(), output, video_format, log)


def _enhance_and_write(
    job: Job,
    source: VideoFrames | BagFrames,
    items: Generator[Any, None, None],
    output: Path,
    video_format: VideoFormat,
    log: JobLog,
    tracks: Tracks | None = None,
) -> None:
    """Enhances the frames among the source's `items`, and passes the packets of the `tracks` on."""
    fitter = SizeFitter(job.main_frames.size if job.main_frames else None, source.expected_count)

    def items_to_write(results: Iterable[Any]) -> Iterator[Any]:
        for item in results:
            if isinstance(item, TrackPacket):
                yield item
                continue
            camera_frame, result = item
            frame = fitter.fit(job.output_frame(result), camera_frame.time)
            height, width = frame.shape[:2]
            if (height % 2 or width % 2) and not _is_lossless(output):
                log.warn(f"{source.name} has an odd side, which gains one pixel: H.264 needs even ones.")
            yield TimedFrame(camera_frame.time - job.start, frame)

    with camera_frames.enhanced_frames(job, source, items, OutputDepth.EIGHT_BITS, log) as results:
        if not write_video(output, items_to_write(results), video_format, tracks):
            raise source.no_frames_error()
    log.warn(fitter.finish())
    log.finish_stream(source.name, job.output.name)
    source.summarise(log)


def _is_lossless(output: Path) -> bool:
    """An AVI is written as FFV1, and every other kind of file as H.264."""
    return output.suffix.lower() == ".avi"


def _nominal_frame_rate(frame_count: int, duration_s: float) -> Fraction:
    if not duration_s:
        return DEFAULT_FRAME_RATE
    return Fraction(min(max(round((frame_count - 1) / duration_s), 1), _MAX_FRAME_RATE))


def _shift_creation_time(metadata: Mapping[str, str], start_s: float) -> dict[str, str]:
    """Returns the tags for an output that begins `start_s` into the input. An unreadable date is left as it is."""
    shifted = dict(metadata)
    if created := camera_frames.creation_time(metadata):
        with contextlib.suppress(OverflowError):
            shifted["creation_time"] = (created + timedelta(seconds=start_s)).strftime(CREATION_TIME_FORMAT)
    return shifted
