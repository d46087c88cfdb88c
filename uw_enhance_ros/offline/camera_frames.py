"""Reads the frames of a video, or of one camera in a bag, with their times, and enhances them in threads of their own.

The jobs that write a video or stills share this.
"""

import contextlib
from collections.abc import Collection, Generator, Iterator, Mapping
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any, NamedTuple

from uw_enhance_ros.enhancing.pipeline import OutputDepth, Pipeline
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import cameras
from uw_enhance_ros.media.bags.excerpt import Excerpt
from uw_enhance_ros.media.bags.frames import CameraDecoder, DecodedMessage
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.offline.interrupts import interruptible
from uw_enhance_ros.offline.job import STAMP_OFFSET_S, Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.prefetch import prefetched
from uw_enhance_ros.parameters import pick

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

CREATION_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S.%fZ"  # As FFmpeg writes the tag creation_time
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_FIRST_REAL_YEAR = 2000  # Earlier dates are those of a simulation, or of a clock that was never set.
# The step from one header stamp to the next is believed within these limits.
_MIN_STAMP_STEP_S = 1e-4  # With a smaller step, the stamps stand still.
_MAX_STAMP_STEP_BACK_S = 0.5
_MAX_STAMP_LEAD_S = 60.0  # Beyond the step in the times of recording


class CameraFrame(NamedTuple):
    time: float  # Seconds from the start of the recording
    pixels: Array
    stamp: float  # Seconds, as the enhancer gets them
    captured: datetime | None  # In UTC, if the recording has a date


class VideoFrames:
    """The frames of a job's video. Raises MediaError."""

    topic = ""

    def __init__(self, job: Job) -> None:
        # Only video needs PyAV.
        from uw_enhance_ros.media.video.damage import DamageCounts
        from uw_enhance_ros.media.video.reader import Video

        self._job = job
        self._damage = DamageCounts()
        self._encoding = pick(DecoderSettings, job.parameters).override
        self.video = Video(job.input)
        self.name = job.input.name
        self.expected_count = round(self.video.extent.frames * job.time_range.fraction_of(self.video.extent.seconds))

    def read(self, track_indices: Collection[int] = ()) -> Generator[Any, None, None]:
        """Yields a `CameraFrame` for each frame, and a `TrackPacket` for each packet of these tracks."""
        from uw_enhance_ros.media.video.reader import TimedFrame

        start = creation_time(self.video.tags)
        items = self.video.read(
            self._job.time_range, track_indices=track_indices, damage=self._damage, deep=True, encoding=self._encoding
        )
        with contextlib.closing(items):
            for item in items:
                if isinstance(item, TimedFrame):
                    captured = _date(start, item.time) if start else None
                    yield CameraFrame(item.time, item.frame, STAMP_OFFSET_S + item.time, captured)
                else:
                    yield item

    def read_again(self) -> Generator[Array, None, None]:
        return (item.frame for item in self.video.read(self._job.time_range, deep=True, encoding=self._encoding))

    def no_frames_error(self) -> MediaError:
        return MediaError(self._job.time_range.no_frames_message(self._job.input, self.video.extent.seconds))

    def summarise(self, log: JobLog) -> None:
        if self.video.deinterlaced:
            log.note("The video was deinterlaced.")
        if self.video.colours.is_hdr:
            log.note("The video was mapped from HDR to SDR.")
        log.warn(self._damage.warning(self.name))


class BagFrames:
    """The frames of one camera in a job's bag. Those that cannot be decoded are left out. Raises MediaError."""

    def __init__(self, job: Job, bag: "Bag") -> None:
        if len(job.topics) > 1:
            raise MediaError("A video or a series of stills shows one camera. Give --topic once, or write a bag.")
        self._job = job
        self._bag = bag
        self._settings = pick(DecoderSettings, job.parameters)
        self._decoder = CameraDecoder(self._settings)
        self._excerpt = Excerpt(bag, job.time_range)
        self._problem_count = 0
        self._first_problem = ""
        self.camera, self._skipped = cameras.choose_camera(bag, job.topics[0] if job.topics else "", self._settings)
        self.name = self.topic = self.camera.topic
        self.expected_count = round(self._excerpt.fraction * self.camera.frame_count)

    def read(self) -> Generator[CameraFrame, None, None]:
        elapsed_s = 0.0
        previous = None
        with contextlib.closing(decode_excerpt(self._excerpt, self.camera, self._decoder)) as messages:
            for decoded in messages:
                if decoded.frame is None:
                    self._problem_count += 1
                    self._first_problem = self._first_problem or decoded.problem
                    continue
                if previous is not None:
                    elapsed_s += _seconds_between(previous, decoded)
                previous = decoded
                stamp = Header(*divmod(decoded.stamp_ns, 10**9)).seconds  # This rounds exactly as a node does.
                captured = date_of(decoded.stamp_ns) or date_of(decoded.message.time)
                yield CameraFrame(self._job.start + elapsed_s, decoded.frame, stamp, captured)

    def read_again(self) -> Generator[Array, None, None]:
        return frames_of_excerpt(self._excerpt, self.camera, self._settings)

    def no_frames_error(self) -> MediaError:
        return self._excerpt.no_frames_error

    def summarise(self, log: JobLog) -> None:
        for sentence in self._skipped:
            log.note(sentence)
        if self._problem_count:
            count, first = self._problem_count, self._first_problem
            log.warn(f"{self.topic}: {count} frames could not be decoded, left out. The first: {first}")
        for warning in (self._decoder.image_decoder.advice, *self._bag.notes):
            log.warn(warning)


@contextlib.contextmanager
def enhanced_frames(
    job: Job, source: VideoFrames | BagFrames, items: Generator[Any, None, None], depth: OutputDepth, log: JobLog
) -> Iterator[Iterator[Any]]:
    """Gives a tuple (`CameraFrame`, `Result`) for each frame among the source's `items`, and passes other items on."""
    log.expected_frames = source.expected_count

    def enhance(decoded_items: Iterator[Any]) -> Generator[Any, None, None]:
        pipeline = Pipeline(job.parameters)
        with contextlib.closing(source.read_again()) as all_frames:
            pipeline.read_ahead(interruptible(all_frames))
            for item in decoded_items:
                if not isinstance(item, CameraFrame):
                    yield item
                    continue
                result = pipeline.enhance([item.pixels], item.stamp, depth=depth)
                log.add_result(source.name, source.topic, round(1e9 * item.time), result)
                yield item, result

    with prefetched(items, _size_of) as decoded_items, prefetched(enhance(decoded_items), _size_of) as results:
        yield results


def decode_excerpt(
    excerpt: Excerpt, camera: cameras.Camera, decoder: CameraDecoder
) -> Generator[DecodedMessage, None, None]:
    if camera.is_video:  # The first frame that is wanted depends on the packets since the last key frame.
        for message in excerpt.earlier(camera.image_channels):
            decoder.skip(message)
    with contextlib.closing(excerpt.messages(camera.image_channels)) as messages:
        yield from decoder.decode_all(messages)


def frames_of_excerpt(
    excerpt: Excerpt, camera: cameras.Camera, settings: DecoderSettings
) -> Generator[Array, None, None]:
    """Yields those of a camera's frames that can be decoded."""
    return (each.frame for each in decode_excerpt(excerpt, camera, CameraDecoder(settings)) if each.frame is not None)


def _size_of(item: Any) -> int:
    if hasattr(item, "packet"):
        return int(item.packet.size)
    return (item if isinstance(item, CameraFrame) else item[0]).pixels.nbytes


def creation_time(tags: Mapping[str, str]) -> datetime | None:
    """Returns the date among a video's tags, or None if there is none that can be read."""
    try:
        return datetime.strptime(tags["creation_time"], CREATION_TIME_FORMAT).replace(tzinfo=timezone.utc)
    except (KeyError, ValueError):
        return None


def date_of(stamp_ns: int) -> datetime | None:
    """Returns the date of a ROS time, or None if it is not a real one."""
    return _date(_EPOCH + timedelta(microseconds=stamp_ns // 1000), 0)


def _date(start: datetime, seconds: float) -> datetime | None:
    try:
        date = start + timedelta(seconds=seconds)
    except OverflowError:
        return None
    return date if date.year >= _FIRST_REAL_YEAR else None


def _seconds_between(previous: DecodedMessage, current: DecodedMessage) -> float:
    """Goes by the header stamps, or by the times of recording where the stamps stand still or their clock was set."""
    by_stamps = (current.stamp_ns - previous.stamp_ns) / 1e9
    by_recording = max(current.message.time - previous.message.time, 0) / 1e9
    if abs(by_stamps) > _MIN_STAMP_STEP_S and -_MAX_STAMP_STEP_BACK_S < by_stamps < by_recording + _MAX_STAMP_LEAD_S:
        return by_stamps
    return by_recording
