"""A bag to a bag."""

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from pathlib import Path

from uw_enhance_ros.media.bags import cameras, metadata
from uw_enhance_ros.media.bags.cameras import Camera
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.bags.reader import Bag
from uw_enhance_ros.media.bags.writer import write_bag
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.compressed import is_png
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.encoder import to_compressed, to_image
from uw_enhance_ros.messages.fields import CompressedImage, MessageError
from uw_enhance_ros.offline.ahead import ahead
from uw_enhance_ros.offline.infos import Infos, noting
from uw_enhance_ros.offline.job import Job, Tally
from uw_enhance_ros.parameters import pick
from uw_enhance_ros.pipeline import Pipeline


class _InfoOut:
    """A camera that was recorded both raw and compressed still gets one info for each stamp."""

    def __init__(self, channel: Channel, infos: Infos) -> None:
        self.channel, self.infos = channel, infos
        self.written: deque[tuple[int, str]] = deque(maxlen=64)


class _Stream:
    """One camera, with its own memory. Without `image_out`, its frames are replaced."""

    def __init__(self, job: Job, camera: Camera, image_out: Channel | None, info_out: _InfoOut | None) -> None:
        self.camera, self.image_out, self.info_out = camera, image_out, info_out
        self._pipeline = Pipeline(job.values)

    def take(self, message: Message, tally: Tally) -> Iterator[Message]:
        topic, pipeline = self.camera.topic, self._pipeline
        try:
            picture = cameras.picture(message)
            result = pipeline.run([picture])
            arguments = picture.header, result.enhanced[0], pipeline.output
            compressed = isinstance(picture, CompressedImage)
            new = to_compressed(*arguments, png=is_png(picture.data)) if compressed else to_image(*arguments)
        except MessageError as error:
            tally.undecodable(topic, topic, None, str(error))
            yield message
            return
        stamp = picture.header.nanoseconds
        tally.enhanced(topic, topic, stamp, result)
        if self.image_out:
            yield message
        data = wire.write(new, ros1=message.channel.serialization == "ros1")
        yield message._replace(channel=self.image_out or message.channel, data=data)
        if (out := self.info_out) and not any(s == stamp and by != topic for s, by in out.written):
            out.written.append((stamp, topic))
            yield message._replace(channel=out.channel, data=out.infos.of(picture.header, message.time))

    def conclude(self, tally: Tally) -> None:
        tally.conclude(self.camera.topic, self.image_out.topic if self.image_out else "the same topic")
        if self._pipeline.advice:
            tally.warn(f"{self.camera.topic}: {self._pipeline.advice}")


def enhance_bag(job: Job, bag: Bag, path: Path, tally: Tally) -> None:
    found, skipped = cameras.find(bag, job.topics, pick(Decoding, job.values))
    tally.expected = sum(camera.frames for camera in found)
    infos: dict[Channel, Infos] = {}
    streams = [_Stream(job, camera, None, None) for camera in found] if job.replace else _adding(job, bag, found, infos)
    added = [c for s in streams for c in (s.image_out, s.info_out and s.info_out.channel) if c]
    by_channel = {channel: stream for stream in streams for channel in stream.camera.images}

    def messages() -> Generator[Message, None, None]:
        with contextlib.closing(bag.messages()) as originals:
            for message in noting(originals, infos) if infos else originals:
                stream = by_channel.get(message.channel)
                yield from stream.take(message, tally) if stream else [message]

    with ahead(messages(), lambda message: len(message.data)) as made:
        write_bag(path, bag.form, list(dict.fromkeys([*bag.counts, *added])), made)
    for stream in streams:
        stream.conclude(tally)
    tally.summary.lines += [f"Skipped {topic}. {reason}" for topic, reason in skipped.items()]
    for note in bag.notes:
        tally.warn(note)


def _adding(job: Job, bag: Bag, found: Sequence[Camera], infos: dict[Channel, Infos]) -> list[_Stream]:
    names = enhanced_names(list(dict.fromkeys(c.base for c in found)), {channel.topic for channel in bag.counts})
    streams, outs = [], {}
    for camera in found:
        name = names[camera.base]
        if camera.infos and camera.infos[0] not in infos:
            with contextlib.closing(bag.messages(camera.infos)) as messages:
                infos.update(dict.fromkeys(camera.infos, Infos(messages)))
        if camera.infos and name not in outs and (known := infos[camera.infos[0]]):
            outs[name] = _InfoOut(_like(camera.infos[0], cameras.beside(name, "camera_info")), known)
        image_out = _like(camera.images[0], name + "/compressed" * camera.compressed)
        streams.append(_Stream(job, camera, image_out, outs.get(name)))
    return streams


def enhanced_names(bases: Sequence[str], existing: Collection[str]) -> Mapping[str, str]:
    """enhanced/image beside each camera's topic; below it, where that is taken or would be ambiguous."""
    taken, names = set(existing), {}
    for base in bases:
        usual = cameras.beside(base, "enhanced")
        alone = [cameras.beside(other, "enhanced") for other in bases].count(usual) == 1
        numbered = (f"{base}/enhanced_{n}" for n in itertools.count(2))
        for folder in itertools.chain([usual] * alone, [f"{base}/enhanced"], numbered):
            needed = {f"{folder}/{last}" for last in ("image", "image/compressed", "camera_info")}
            if not needed & taken:
                taken |= needed
                names[base] = f"{folder}/image"
                break
    return names


def _like(source: Channel, topic: str) -> Channel:
    ros1 = source.serialization == "ros1"
    return source._replace(topic=topic, qos="" if ros1 else metadata.RELIABLE, caller=None, latching=None)
