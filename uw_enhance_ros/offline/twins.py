"""The enhanced twin of one camera's messages in a bag: their topics, and their bytes."""

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import cameras, metadata
from uw_enhance_ros.media.bags.cameras import Camera
from uw_enhance_ros.media.bags.frames import Frames, Taken
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.bags.reader import Bag
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.compressed import is_png
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.encoder import Output, converted, to_compressed, to_image
from uw_enhance_ros.messages.fields import CompressedImage, Packet
from uw_enhance_ros.offline.infos import Infos
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.parameters import pick


class _InfoOut:
    """A camera that was recorded both raw and compressed still gets one info for each stamp."""

    def __init__(self, channel: Channel, infos: Infos) -> None:
        self.channel, self.infos = channel, infos
        self.written: deque[tuple[int, str]] = deque(maxlen=64)


class Twin:
    """Without `image_out`, it takes the place of the camera's frames."""

    def __init__(self, job: Job, camera: Camera, image_out: Channel | None = None, info_out: _InfoOut | None = None):
        self.camera, self.image_out, self.info_out = camera, image_out, info_out
        self.frames = Frames(pick(Decoding, job.values))
        self._output, self._crf = pick(Output, job.values), job.crf
        self._encoder: Any = None
        self._last_time = -(2**63)
        self.interrupted = False  # An original packet lies between two of ours.

    @property
    def channels(self) -> list[Channel]:
        return [channel for channel in (self.image_out, self.info_out and self.info_out.channel) if channel]

    def of(self, taken: Taken, frame: Array) -> list[Message]:
        """Raises MessageError."""
        message, fields = taken.message, taken.fields
        ros1 = message.channel.serialization == "ros1"
        if isinstance(fields, Packet):
            data = wire.write_packet(self._packet(taken, frame), self.camera.transport, ros1=ros1)
            # Ours are in the order of showing, and have to be played in that order.
            self._last_time = max(message.time, self._last_time + 1)
            message = message._replace(time=self._last_time)
        elif isinstance(fields, CompressedImage):
            data = wire.write(to_compressed(fields.header, frame, self._output, png=is_png(fields.data)), ros1=ros1)
        else:
            data = wire.write(to_image(fields.header, frame, self._output), ros1=ros1)
        return [message._replace(channel=self.image_out or message.channel, data=data), *self._info(message, fields)]

    def _packet(self, taken: Taken, frame: Array) -> Packet:
        from uw_enhance_ros.messages.video.encoder import CRF, PacketEncoder

        self._encoder = self._encoder or PacketEncoder(self._crf or CRF)
        key, self.interrupted, source = taken.key or self.interrupted, False, self.frames.packets
        frame = converted(frame, self._output.output_encoding)[0]
        return self._encoder.encode(frame, taken.fields, source.codec, source.colours.shown, key=key)

    def _info(self, message: Message, fields: Any) -> Iterator[Message]:
        stamp, topic = fields.header.nanoseconds, self.camera.topic
        if (out := self.info_out) and not any(s == stamp and by != topic for s, by in out.written):
            out.written.append((stamp, topic))
            yield message._replace(channel=out.channel, data=out.infos.of(fields.header, message.time))


def on_new_topics(job: Job, bag: Bag, found: Sequence[Camera], infos: dict[Channel, Infos]) -> list[Twin]:
    """Adds to `infos` those that the twins need."""
    names = enhanced_names(list(dict.fromkeys(c.base for c in found)), {channel.topic for channel in bag.counts})
    twins, outs, taken = [], {}, set()
    for camera in found:
        name = names[camera.base]
        if camera.infos and camera.infos[0] not in infos:
            with contextlib.closing(bag.messages(camera.infos)) as messages:
                infos.update(dict.fromkeys(camera.infos, Infos(messages)))
        if camera.infos and name not in outs and (known := infos[camera.infos[0]]):
            outs[name] = _InfoOut(_like(camera.infos[0], cameras.beside(name, "camera_info")), known)
        ending = camera.topic.removeprefix(camera.base) or f"/{camera.transport}".removesuffix("/raw")
        topic = name + ending + "_2" * (name + ending in taken)
        taken.add(topic)
        twins.append(Twin(job, camera, _like(camera.images[0], topic), outs.get(name)))
    return twins


def enhanced_names(bases: Sequence[str], existing: Collection[str]) -> Mapping[str, str]:
    """enhanced/image beside each camera's topic; below it, where that is taken or would be ambiguous."""
    taken, names = set(existing), {}
    for base in bases:
        usual = cameras.beside(base, "enhanced")
        alone = [cameras.beside(other, "enhanced") for other in bases].count(usual) == 1
        numbered = (f"{base}/enhanced_{n}" for n in itertools.count(2))
        for folder in itertools.chain([usual] * alone, [f"{base}/enhanced"], numbered):
            needed = {f"{folder}/{last}" for last in ("image", "camera_info", *(f"image/{e}" for e in cameras.ENDINGS))}
            if not needed & taken:
                taken |= needed
                names[base] = f"{folder}/image"
                break
    return names


def _like(source: Channel, topic: str) -> Channel:
    ros1 = source.serialization == "ros1"
    return source._replace(topic=topic, qos="" if ros1 else metadata.RELIABLE, caller=None, latching=None)
