"""A video, or one camera of a bag, to a video."""

import contextlib
from collections.abc import Generator, Iterable, Mapping
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uw_enhance_ros.enhancing.pipeline import Pipeline
from uw_enhance_ros.media.bags import cameras
from uw_enhance_ros.media.bags.excerpt import Excerpt
from uw_enhance_ros.media.bags.frames import Frames, Taken
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import WRITTEN, container
from uw_enhance_ros.media.video.damage import Damage
from uw_enhance_ros.media.video.reader import USUAL_RATE, Shot, Video
from uw_enhance_ros.media.video.tracks import Tracks
from uw_enhance_ros.media.video.writer import Form, write_video
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.video.encoder import CRF
from uw_enhance_ros.offline.ahead import ahead
from uw_enhance_ros.offline.job import START, Job, Tally
from uw_enhance_ros.parameters import pick

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

GROWTH = 2.0  # Enhancement brings out detail and noise, which take more bits than the camera spent.
_EFFICIENT = ("h264", "hevc", "vp9", "av1")  # The size of other video says little about what H.264 needs.
_DATE = "%Y-%m-%dT%H:%M:%S.%fZ"
_YEAR_2000 = 946_684_800 * 10**9  # Earlier times are those of a simulation, or of a clock that was never set.
_LEAST_STEP, _STEP_BACK, _LEAP = 1e-4, 0.5, 60.0  # Seconds


def enhance_video(job: Job, path: Path, tally: Tally) -> None:
    video = Video(job.input)
    with container.opened(job.input) as source:
        _enhance_video(job, video, Tracks(source, job.input, WRITTEN[path.suffix.lower()], job.start), path, tally)


def _enhance_video(job: Job, video: Video, tracks: Tracks, path: Path, tally: Tally) -> None:
    name, extent, damage, lossless = job.input.name, video.extent, Damage(), path.suffix.lower() == ".avi"
    tally.expected = round(extent.frames * job.part.share_of(extent.seconds))
    form = Form(
        video.rate,
        lossless and video.keeps_its_rate(),
        video.colours.shown,
        video.pixel_aspect,
        job.crf or CRF,
        0 if job.crf else budget(video),
        _dated(tracks.metadata, job.start),
    )
    items = video.read(job.part, others=tracks.streams, damage=damage)
    if not _write(job, path, items, form, tracks, name, "", tally):
        raise MediaError(job.part.missed(job.input, extent.seconds))
    tally.conclude(name, job.output.name)
    tally.summary.lines += ["The video was deinterlaced."] * video.deinterlaced
    tally.summary.lines += ["The video was mapped from HDR to SDR."] * video.colours.is_hdr
    tally.summary.lines += tracks.notes
    tally.warn(damage.sentence(name))


def budget(video: Video) -> float:
    """Bits for each pixel, or 0 for none."""
    return GROWTH * 8 * video.extent.bytes / (video.extent.frames * video.pixels) * (video.codec in _EFFICIENT)


def film_bag(job: Job, bag: "Bag", path: Path, tally: Tally) -> None:
    if len(job.topics) > 1:
        raise MediaError("A video shows one camera. Give --topic once, or write a bag.")
    decoding, excerpt = pick(Decoding, job.values), Excerpt(bag, job.part)
    camera, frames = cameras.one(bag, "".join(job.topics), decoding), Frames(decoding)
    tally.expected = round(excerpt.share * camera.frames)
    for message in excerpt.earlier(camera.images * camera.video):
        frames.skip(message)
    problems = []

    def shots() -> Generator[Shot, None, None]:
        time, before = 0.0, None
        with contextlib.closing(excerpt.messages(camera.images)) as messages:
            for taken in frames.of(messages):
                if taken.frame is None:
                    problems.append(taken.problem)
                    continue
                time, before = time + (_step(before, taken) if before else 0), taken
                yield Shot(job.start + time, taken.frame)

    rate = Fraction(min(max(round((camera.frames - 1) / bag.duration), 1), 240)) if bag.duration else USUAL_RATE
    date = datetime.fromtimestamp(bag.start / 1e9, timezone.utc) if bag.start > _YEAR_2000 else None
    metadata = _dated({"creation_time": date.strftime(_DATE)}, job.start) if date else {}
    form = Form(rate, crf=job.crf or CRF, metadata=metadata)
    if not _write(job, path, shots(), form, None, camera.topic, camera.topic, tally):
        raise excerpt.missed
    tally.conclude(camera.topic, job.output.name)
    if problems:
        tally.warn(f"{camera.topic}: {len(problems)} frames could not be decoded, left out. The first: {problems[0]}")
    for note in (frames.images.advice, *bag.notes):
        tally.warn(note)


def _step(before: Taken, now: Taken) -> float:
    """Seconds by the stamps; by the times of recording where the stamps stand still, or their clock was set."""
    stamped = (now.stamp - before.stamp) / 1e9
    recorded = max(now.message.time - before.message.time, 0) / 1e9
    return stamped if abs(stamped) > _LEAST_STEP and -_STEP_BACK < stamped < recorded + _LEAP else recorded


def _write(
    job: Job,
    path: Path,
    items: Generator[Any, None, None],
    form: Form,
    tracks: Tracks | None,
    stream: str,
    topic: str,
    tally: Tally,
) -> int:
    """Decoding, enhancing and encoding each have a thread. Returns the number of frames."""
    pipeline = Pipeline(job.values)

    def enhanced(decoded: Iterable[Any]) -> Generator[Any, None, None]:
        for item in decoded:
            if isinstance(item, Shot):
                result = pipeline.enhance([item.frame], START + item.time)
                tally.enhanced(stream, topic, round(1e9 * item.time), result)
                item = Shot(item.time - job.start, job.shown(result))
                if (item.frame.shape[0] % 2 or item.frame.shape[1] % 2) and path.suffix.lower() != ".avi":
                    tally.warn(f"{stream} has an odd side, which gains one pixel: H.264 needs even ones.")
            yield item

    def size(item: Any) -> int:
        return int(item.frame.nbytes if isinstance(item, Shot) else item.packet.size)

    with ahead(items, size) as decoded, ahead(enhanced(decoded), size) as made:
        return write_video(path, made, form, tracks)


def _dated(metadata: Mapping[str, str], start: float) -> dict[str, str]:
    """A part was made that much later."""
    dated = dict(metadata)
    with contextlib.suppress(KeyError, ValueError, OverflowError):
        made = datetime.strptime(metadata["creation_time"], _DATE) + timedelta(seconds=start)
        dated["creation_time"] = made.strftime(_DATE)
    return dated
