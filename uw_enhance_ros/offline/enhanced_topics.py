"""Names the topics on which a bag gets its enhanced frames, and serializes those frames as messages.

An enhanced topic has the type and format of its camera's: raw stays raw, PNG stays PNG, and H.265 stays H.265. It gets
a camera_info beside it if the camera has one.
"""

import contextlib
import itertools
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.media.bags import cameras, metadata
from uw_enhance_ros.media.bags.cameras import Camera
from uw_enhance_ros.media.bags.frames import CameraDecoder, DecodedMessage
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.bags.reader import Bag
from uw_enhance_ros.messages import serialization, zstd_transport
from uw_enhance_ros.messages.compressed import is_png
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.encoder import EncoderSettings, convert_channels, to_compressed, to_image
from uw_enhance_ros.messages.fields import CompressedImage, Header, VideoPacket
from uw_enhance_ros.offline.camera_info import CameraInfoHistory
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.parameters import pick

if TYPE_CHECKING:
    from uw_enhance_ros.messages.video.encoder import PacketEncoder

_REMEMBERED_STAMPS = 64  # How far two recordings of one camera may lie apart and still share their camera_info


class EnhancedInfoTopic:
    """The camera_info beside an enhanced topic. A camera that was recorded both raw and compressed has only one."""

    def __init__(self, channel: Channel, history: CameraInfoHistory) -> None:
        self.channel = channel
        self._history = history
        self._written: deque[tuple[int, str]] = deque(maxlen=_REMEMBERED_STAMPS)  # Stamps, each with its image topic

    def messages_for(self, image: Message, header: Header) -> list[Message]:
        """Returns the camera_info for an image, or nothing if the same frame on another topic already got one."""
        topic = image.channel.topic
        if any(stamp_ns == header.nanoseconds and other != topic for stamp_ns, other in self._written):
            return []
        self._written.append((header.nanoseconds, topic))
        return [image._replace(channel=self.channel, data=self._history.serialized_for(header, image.time))]


class EnhancedTopic:
    """The output for one camera, with the decoder of that camera's messages.

    Without an `image_channel`, the enhanced frames replace the originals on the camera's own topic.
    """

    def __init__(
        self,
        job: Job,
        camera: Camera,
        image_channel: Channel | None = None,
        info_topic: EnhancedInfoTopic | None = None,
    ) -> None:
        self.camera = camera
        self.decoder = CameraDecoder(pick(DecoderSettings, job.parameters))
        self._image_channel = image_channel
        self._info_topic = info_topic
        self._encoder_settings = pick(EncoderSettings, job.parameters)
        self._crf = job.crf
        self._packet_encoder: PacketEncoder | None = None
        self._last_packet_time_ns = -(2**63)
        self._key_frame_requested = False

    @property
    def replaces_original(self) -> bool:
        return self._image_channel is None

    @property
    def description(self) -> str:
        """Where the enhanced frames go, for the summary."""
        return self._image_channel.topic if self._image_channel else "the same topic"

    @property
    def new_channels(self) -> list[Channel]:
        channels = [self._image_channel] if self._image_channel else []
        if self._info_topic:
            channels.append(self._info_topic.channel)
        return channels

    def request_key_frame(self) -> None:
        """Makes the next frame a key frame, if this topic is video."""
        self._key_frame_requested = True

    def messages_for(self, original: DecodedMessage, enhanced: Array) -> list[Message]:
        """Returns the message of an enhanced frame, and its camera_info. Raises MessageError if encoding fails."""
        message = original.message
        fields = original.fields
        ros1 = message.channel.serialization == "ros1"
        if isinstance(fields, VideoPacket):
            data = serialization.serialize_packet(
                self._encode_packet(original, enhanced), self.camera.transport, ros1=ros1
            )
            # The camera's packets may be reordered. Ours are in display order, and must be played in that order.
            self._last_packet_time_ns = max(message.time, self._last_packet_time_ns + 1)
            message = message._replace(time=self._last_packet_time_ns)
        elif isinstance(fields, CompressedImage) and zstd_transport.is_packed(fields):
            packed = zstd_transport.pack(to_image(fields.header, enhanced, self._encoder_settings), like=fields)
            data = serialization.serialize_image(packed, ros1=ros1)
        elif isinstance(fields, CompressedImage):
            compressed = to_compressed(fields.header, enhanced, self._encoder_settings, png=is_png(fields.data))
            data = serialization.serialize_image(compressed, ros1=ros1)
        else:
            data = serialization.serialize_image(to_image(fields.header, enhanced, self._encoder_settings), ros1=ros1)
        messages = [message._replace(channel=self._image_channel or message.channel, data=data)]
        if self._info_topic:
            messages += self._info_topic.messages_for(message, fields.header)
        return messages

    def _encode_packet(self, original: DecodedMessage, enhanced: Array) -> VideoPacket:
        """Encodes in the camera's colour space, and with a key frame wherever the camera has one."""
        from uw_enhance_ros.messages.video.encoder import DEFAULT_CRF, PacketEncoder  # Only video needs PyAV.

        if self._packet_encoder is None:
            self._packet_encoder = PacketEncoder(self._crf or DEFAULT_CRF)
        is_key_frame = original.is_key_frame or self._key_frame_requested
        self._key_frame_requested = False
        source = self.decoder.packet_decoder
        frame = convert_channels(to_8_bits(enhanced), self._encoder_settings.output_encoding)[0]
        return self._packet_encoder.encode(
            frame, original.fields, source.codec, source.colours.after_tone_mapping, is_key_frame=is_key_frame
        )


def read_info_histories(bag: Bag, bag_cameras: Sequence[Camera]) -> dict[Channel, CameraInfoHistory]:
    """Starts a history for each camera_info topic of the cameras. The channels of one topic share their history."""
    histories: dict[Channel, CameraInfoHistory] = {}
    for camera in bag_cameras:
        if camera.info_channels and camera.info_channels[0] not in histories:
            with contextlib.closing(bag.messages(camera.info_channels)) as messages:
                histories.update(dict.fromkeys(camera.info_channels, CameraInfoHistory(messages)))
    return histories


def create_new_topics(
    job: Job, bag: Bag, bag_cameras: Sequence[Camera], histories: Mapping[Channel, CameraInfoHistory]
) -> list[EnhancedTopic]:
    """Returns an enhanced topic for each camera, under a name that the bag does not use yet."""
    base_topics = list(dict.fromkeys(camera.base_topic for camera in bag_cameras))
    enhanced_bases = enhanced_topic_names(base_topics, {channel.topic for channel in bag.counts})
    info_topics: dict[str, EnhancedInfoTopic] = {}
    used_names = set()
    topics = []
    for camera in bag_cameras:
        base = enhanced_bases[camera.base_topic]
        if camera.info_channels and base not in info_topics and not histories[camera.info_channels[0]].is_empty:
            info_channel = _new_channel(camera.info_channels[0], cameras.beside(base, "camera_info"))
            info_topics[base] = EnhancedInfoTopic(info_channel, histories[camera.info_channels[0]])
        name = base + _transport_suffix(camera)
        if name in used_names:  # Both /image and /image/compressed hold compressed images, for example.
            name += "_2"
        used_names.add(name)
        topics.append(EnhancedTopic(job, camera, _new_channel(camera.image_channels[0], name), info_topics.get(base)))
    return topics


def enhanced_topic_names(base_topics: Sequence[str], existing_topics: Collection[str]) -> dict[str, str]:
    """Maps each camera's topic, without its transport suffix, to that of its enhanced frames.

    /cam/raw gets /cam/enhanced/image. If that name is in use, or would suit another camera too, it gets
    /cam/raw/enhanced/image, or else /cam/raw/enhanced_2/image, and so on.
    """
    used_names = set(existing_topics)
    claims = Counter(cameras.beside(base, "enhanced") for base in base_topics)
    leaves = ("image", "camera_info", *(f"image/{suffix}" for suffix in cameras.TRANSPORT_SUFFIXES))
    names = {}
    for base in base_topics:
        sibling = cameras.beside(base, "enhanced")
        preferred = [sibling, f"{base}/enhanced"] if claims[sibling] == 1 else [f"{base}/enhanced"]
        numbered = (f"{base}/enhanced_{number}" for number in itertools.count(2))
        for namespace in itertools.chain(preferred, numbered):
            needed_names = {f"{namespace}/{leaf}" for leaf in leaves}
            if needed_names.isdisjoint(used_names):
                used_names |= needed_names
                names[base] = f"{namespace}/image"
                break
    return names


def _transport_suffix(camera: Camera) -> str:
    """Returns the suffix that the camera's topic has, such as /h264, or else the one that image_transport would use."""
    if camera.topic != camera.base_topic:
        return camera.topic.removeprefix(camera.base_topic)
    return "" if camera.transport == "raw" else f"/{camera.transport}"


def _new_channel(template: Channel, topic: str) -> Channel:
    """Returns a channel of the template's message type that is reliable and not latched."""
    qos = "" if template.serialization == "ros1" else metadata.RELIABLE_QOS
    return template._replace(topic=topic, qos=qos, caller=None, latching=None)
