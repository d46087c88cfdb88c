"""A bag to a bag."""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.media.bags import cameras
from uw_enhance_ros.media.bags.excerpt import Excerpt
from uw_enhance_ros.media.bags.frames import Taken
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.bags.reader import Bag
from uw_enhance_ros.media.bags.writer import write_bag
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline import stereo
from uw_enhance_ros.offline.ahead import ahead
from uw_enhance_ros.offline.infos import Infos, noting
from uw_enhance_ros.offline.job import Job, Tally
from uw_enhance_ros.offline.twins import Twin, on_new_topics
from uw_enhance_ros.parameters import pick


class _Stream:
    """One camera or one stereo pair, with its own memory."""

    def __init__(self, job: Job, twins: Sequence[Twin], tally: Tally) -> None:
        self.twins, self._tally = twins, tally
        self._rig = stereo.Rig(job.values, len(twins))

    def take(self, side: int, message: Message) -> Iterator[Message]:
        if self.twins[side].image_out:
            yield message
        yield from self._enhanced(side, self.twins[side].frames.add(message))

    def flush(self) -> Iterator[Message]:
        for side, twin in enumerate(self.twins):
            yield from self._enhanced(side, twin.frames.flush())
        yield from self._written(self._rig.flush())

    def _enhanced(self, side: int, frames: Iterable[Taken]) -> Iterator[Message]:
        for taken in frames:
            if taken.frame is None:
                yield from self._unchanged(self.twins[side], taken.message, taken.problem)
            else:
                yield from self._written(self._rig.add(side, taken))

    def _written(self, results: Iterable[tuple[int, Taken, Result]]) -> Iterator[Message]:
        for side, taken, result in results:
            twin = self.twins[side]
            try:
                made = twin.of(taken, result.enhanced[0])
            except MessageError as error:
                yield from self._unchanged(twin, taken.message, str(error))
            else:
                self._tally.enhanced(twin.camera.topic, twin.camera.topic, taken.fields.header.nanoseconds, result)
                yield from made

    def _unchanged(self, twin: Twin, message: Message, reason: str) -> Iterator[Message]:
        self._tally.undecodable(twin.camera.topic, twin.camera.topic, None, reason)
        if not twin.image_out:
            twin.interrupted = True
            yield message

    def conclude(self) -> int:
        """Returns how many frames there were."""
        tally, rig, count = self._tally, self._rig, 0
        for twin in self.twins:
            count += tally.conclude(twin.camera.topic, twin.image_out.topic if twin.image_out else "the same topic")
            tally.warn(twin.frames.images.advice and f"{twin.camera.topic}: {twin.frames.images.advice}")
        both = " and ".join(twin.camera.topic for twin in self.twins)
        tally.warn(rig.stamp_advice and f"{both}: {rig.stamp_advice}")
        if rig.pairs:
            alone = f" {sum(rig.alone)} frames had no partner, and are enhanced too." * any(rig.alone)
            tally.summary.lines.append(f"Paired {both} as stereo: {rig.pairs} pairs share their correction.{alone}")
        if len(self.twins) == 2 and min(rig.alone) > rig.pairs:
            tally.warn(
                f"Most stamps of {both} do not pair, so those frames may not match. For a stereo camera, raise the "
                "tolerance, as with --set stamp_tolerance=0.02. Otherwise give --no-stereo."
            )
        return count


def enhance_bag(job: Job, bag: Bag, path: Path, tally: Tally) -> None:
    found, skipped = cameras.find(bag, job.topics, pick(Decoding, job.values))
    excerpt = Excerpt(bag, job.part)
    tally.expected = round(excerpt.share * sum(camera.frames for camera in found))
    infos: dict[Channel, Infos] = {}
    twins = [Twin(job, camera) for camera in found] if job.replace else on_new_topics(job, bag, found, infos)
    streams = _streams(job, twins, tally)
    routes = {c: (stream, side) for stream in streams for side, t in enumerate(stream.twins) for c in t.camera.images}
    for twin in twins:
        for message in excerpt.earlier(twin.camera.images * twin.camera.video):
            twin.frames.skip(message)
    for message in excerpt.earlier(infos):
        infos[message.channel].add(message._replace(data=bytes(message.data)))

    def messages() -> Generator[Message, None, None]:
        yield from excerpt.latched(routes)
        with contextlib.closing(excerpt.messages()) as originals:
            for message in noting(originals, infos) if infos else originals:
                route = routes.get(message.channel)
                yield from route[0].take(route[1], message) if route else [message]
        for stream in streams:
            yield from stream.flush()

    with ahead(messages(), lambda message: len(message.data)) as made:
        write_bag(path, bag.form, list(dict.fromkeys([*bag.counts, *(c for t in twins for c in t.channels)])), made)
    if not sum(stream.conclude() for stream in streams):
        raise excerpt.missed
    tally.summary.lines += [f"Skipped {topic}. {reason}" for topic, reason in skipped.items()]
    for note in bag.notes:
        tally.warn(note)


def _streams(job: Job, twins: Sequence[Twin], tally: Tally) -> list[_Stream]:
    by_camera = {twin.camera: twin for twin in twins}
    pairs = {} if job.no_stereo else stereo.pairs(list(by_camera))
    groups = ([camera, pairs[camera]] if camera in pairs else [camera] for camera in by_camera)
    return [_Stream(job, [by_camera[c] for c in group], tally) for group in groups if group[0] not in pairs.values()]
