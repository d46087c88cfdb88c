"""Writes an enhanced video, from a video file or from one camera of a bag.

Decoding, enhancing and encoding each run in a thread of their own. Packets of a video's sound and subtitle tracks
travel through the same chain between the frames, so that they stay in step.
"""

import contextlib
from collections.abc import Generator, Iterable, Mapping
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uw_enhance_ros.enhancing.pipeline import Pipeline
from uw_enhance_ros.media.bags import cameras
from uw_enhance_ros.media.bags.excerpt import Excerpt
from uw_enhance_ros.media.bags.frames import CameraDecoder, DecodedMessage
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX, container
from uw_enhance_ros.media.video.damage import DamageCounts
from uw_enhance_ros.media.video.reader import DEFAULT_FRAME_RATE, TimedFrame, Video
from uw_enhance_ros.media.video.tracks import Tracks
from uw_enhance_ros.media.video.writer import VideoFormat, write_video
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.video.encoder import DEFAULT_CRF
from uw_enhance_ros.offline.job import STAMP_OFFSET_S, Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.prefetch import prefetched
from uw_enhance_ros.parameters import pick

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

BITRATE_FACTOR = 2.0  # Enhancement brings out detail and noise, which take more bits than the camera spent.
_EFFICIENT_CODECS = ("h264", "hevc", "vp9", "av1")  # The size of other video says little about what H.264 needs.
_CREATION_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S.%fZ"  # As FFmpeg writes the tag creation_time
_YEAR_2000_NS = 946_684_800 * 10**9  # Earlier times are those of a simulation, or of a clock that was never set.
_MAX_FRAME_RATE = 240  # Hz, of the nominal rate of a video that is made from a bag
# The step from one header stamp to the next is believed within these limits.
_MIN_STAMP_STEP_S = 1e-4  # With a smaller step, the stamps stand still.
_MAX_STAMP_STEP_BACK_S = 0.5
_MAX_STAMP_LEAD_S = 60.0  # Beyond the step in the times of recording


def enhance_video(job: Job, output: Path, log: JobLog) -> None:
    video = Video(job.input)
    name = job.input.name
    damage = DamageCounts()
    with container.opened(job.input) as source:
        tracks = Tracks(source, job.input, MUXER_BY_SUFFIX[output.suffix.lower()], job.start)
        log.expected_frames = round(video.extent.frames * job.time_range.fraction_of(video.extent.seconds))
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
        items = video.read(job.time_range, track_indices=tracks.streams, damage=damage)
        if not _enhance_and_write(job, items, output, video_format, log, stream=name, tracks=tracks):
            raise MediaError(job.time_range.no_frames_message(job.input, video.extent.seconds))
    log.finish_stream(name, job.output.name)
    if video.deinterlaced:
        log.note("The video was deinterlaced.")
    if video.colours.is_hdr:
        log.note("The video was mapped from HDR to SDR.")
    for note in tracks.notes:
        log.note(note)
    log.warn(damage.warning(name))


def target_bits_per_pixel(video: Video) -> float:
    """Returns the bits to spend on each pixel of each output frame, or 0 to encode at a constant quality instead."""
    if video.codec not in _EFFICIENT_CODECS:
        return 0.0
    return BITRATE_FACTOR * 8 * video.extent.bytes / (video.extent.frames * video.pixels_per_frame)


def bag_to_video(job: Job, bag: "Bag", output: Path, log: JobLog) -> None:
    """Writes one camera of a bag as a video. Frames that cannot be decoded are left out."""
    if len(job.topics) > 1:
        raise MediaError("A video shows one camera. Give --topic once, or write a bag.")
    decoder_settings = pick(DecoderSettings, job.parameters)
    camera = cameras.choose_camera(bag, job.topics[0] if job.topics else "", decoder_settings)
    decoder = CameraDecoder(decoder_settings)
    excerpt = Excerpt(bag, job.time_range)
    log.expected_frames = round(excerpt.fraction * camera.frame_count)
    if camera.is_video:  # The first frame that is wanted depends on the packets since the last key frame.
        for message in excerpt.earlier(camera.image_channels):
            decoder.skip(message)
    problems = []

    def timed_frames() -> Generator[TimedFrame, None, None]:
        elapsed_s = 0.0
        previous = None
        with contextlib.closing(excerpt.messages(camera.image_channels)) as messages:
            for decoded in decoder.decode_all(messages):
                if decoded.frame is None:
                    problems.append(decoded.problem)
                    continue
                if previous is not None:
                    elapsed_s += _seconds_between(previous, decoded)
                previous = decoded
                yield TimedFrame(job.start + elapsed_s, decoded.frame)

    metadata = _shift_creation_time(_bag_metadata(bag), job.start)
    video_format = VideoFormat(
        _nominal_frame_rate(camera.frame_count, bag.duration), crf=job.crf or DEFAULT_CRF, metadata=metadata
    )
    if not _enhance_and_write(job, timed_frames(), output, video_format, log, stream=camera.topic, topic=camera.topic):
        raise excerpt.no_frames_error
    log.finish_stream(camera.topic, job.output.name)
    if problems:
        log.warn(f"{camera.topic}: {len(problems)} frames could not be decoded, left out. The first: {problems[0]}")
    for warning in (decoder.image_decoder.advice, *bag.notes):
        log.warn(warning)


def _enhance_and_write(
    job: Job,
    items: Generator[Any, None, None],
    output: Path,
    video_format: VideoFormat,
    log: JobLog,
    *,
    stream: str,
    topic: str = "",
    tracks: Tracks | None = None,
) -> int:
    """Enhances the frames among `items`, passes the packets of the `tracks` on, and returns the number of frames.

    `stream` names the input in the summary, and `topic` goes into the metrics table.
    """
    pipeline = Pipeline(job.parameters)

    def enhance_frames(decoded_items: Iterable[Any]) -> Generator[Any, None, None]:
        for item in decoded_items:
            if not isinstance(item, TimedFrame):
                yield item
                continue
            result = pipeline.enhance([item.frame], STAMP_OFFSET_S + item.time)
            log.add_result(stream, topic, round(1e9 * item.time), result)
            frame = job.output_frame(result)
            height, width = frame.shape[:2]
            if (height % 2 or width % 2) and not _is_lossless(output):
                log.warn(f"{stream} has an odd side, which gains one pixel: H.264 needs even ones.")
            yield TimedFrame(item.time - job.start, frame)

    def size_of(item: Any) -> int:
        return int(item.frame.nbytes if isinstance(item, TimedFrame) else item.packet.size)

    with prefetched(items, size_of) as decoded_items, prefetched(enhance_frames(decoded_items), size_of) as enhanced:
        return write_video(output, enhanced, video_format, tracks)


def _is_lossless(output: Path) -> bool:
    """An AVI is written as FFV1, and every other kind of file as H.264."""
    return output.suffix.lower() == ".avi"


def _nominal_frame_rate(frame_count: int, duration_s: float) -> Fraction:
    if not duration_s:
        return DEFAULT_FRAME_RATE
    return Fraction(min(max(round((frame_count - 1) / duration_s), 1), _MAX_FRAME_RATE))


def _seconds_between(previous: DecodedMessage, current: DecodedMessage) -> float:
    """Goes by the header stamps, or by the times of recording where the stamps stand still or their clock was set."""
    by_stamps = (current.stamp_ns - previous.stamp_ns) / 1e9
    by_recording = max(current.message.time - previous.message.time, 0) / 1e9
    if abs(by_stamps) > _MIN_STAMP_STEP_S and -_MAX_STAMP_STEP_BACK_S < by_stamps < by_recording + _MAX_STAMP_LEAD_S:
        return by_stamps
    return by_recording


def _bag_metadata(bag: "Bag") -> dict[str, str]:
    """Returns the video's tags: the date of the recording, if that is a real one."""
    if bag.start <= _YEAR_2000_NS:
        return {}
    return {"creation_time": datetime.fromtimestamp(bag.start / 1e9, timezone.utc).strftime(_CREATION_TIME_FORMAT)}


def _shift_creation_time(metadata: Mapping[str, str], start_s: float) -> dict[str, str]:
    """Returns the tags for an output that begins `start_s` into the input. An unreadable date is left as it is."""
    shifted = dict(metadata)
    with contextlib.suppress(KeyError, ValueError, OverflowError):
        created = datetime.strptime(metadata["creation_time"], _CREATION_TIME_FORMAT)
        shifted["creation_time"] = (created + timedelta(seconds=start_s)).strftime(_CREATION_TIME_FORMAT)
    return shifted
