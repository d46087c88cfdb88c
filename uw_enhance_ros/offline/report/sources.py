"""Opens a bag, a video, a photo or a folder of photos as a `Source` of frames for `uw-enhance compare`.

A source can be read from start to end. A bag or a video can also seek, for when it is too long to read through.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cv2

from uw_enhance_ros.imaging import depth
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.media import tree
from uw_enhance_ros.media.bags import cameras, open_bag
from uw_enhance_ros.media.bags.frames import CameraDecoder, DecodedMessage
from uw_enhance_ros.media.bags.model import Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import images_in
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.media.video import open_video
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.kinds import Kind, input_kind

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag

_FRAMES_PER_SEEK = 2  # A sample, and the frame after it
_MAX_PIXEL_ASPECT = 4  # A larger ratio comes from a damaged header, and would only use up memory.


class LazyFrame(NamedTuple):
    """A frame that need not be decoded unless it is wanted."""

    label: str  # Its time or its file name, for the reader of the report
    position: float  # Seconds from the start, or a photo's number
    load: Callable[[], Array]  # Raises MediaError or MessageError


Seek = Callable[[float, float], list[LazyFrame]]
"""Takes a time and a tolerance, in seconds, and returns up to two consecutive frames from that time.

They may be earlier by up to the tolerance, if a key frame lies there. The times of successive calls must not decrease.
"""


@dataclass
class Source:
    """A recording that is read once, either through `frames` or through `seek`."""

    title: str
    frame_count: int
    frames: Iterator[LazyFrame]
    photos: Sequence[Path] = ()  # Empty for a bag or a video
    duration_s: float = 0.0
    seek: Seek | None = None  # None for photos
    warnings: list[str] = field(default_factory=list)  # The list grows while the recording is read.


def open_source(
    stack: contextlib.ExitStack, path: Path, topic: str, settings: DecoderSettings, scratch: Path
) -> Source:
    """Opens a recording, which `stack` closes. `topic` may be empty, and a compressed bag is unpacked in `scratch`."""
    kind = input_kind(path)
    name = path.resolve().name
    contents = tree.walk(path)
    if contents and path not in contents.photo_folders:
        example = [*contents.recordings, *contents.photo_folders][0]
        raise MediaError(f"{path} holds several inputs. Name one, such as {example}.")
    if kind is Kind.BAG:
        return _bag_source(stack, stack.enter_context(open_bag(path, scratch)), name, topic, settings)
    if kind is Kind.VIDEO:
        return _video_source(stack, path, name)
    photos = [path]
    if kind is Kind.PHOTO_FOLDER:
        images = images_in(path)
        photos = [image for image in images if not Photo.is_label_file(image)] or images
    frames = (
        LazyFrame(photo.name, number, functools.partial(load_photo, photo, settings))
        for number, photo in enumerate(photos, start=1)
    )
    return Source(name, len(photos), frames, photos=photos)


def load_photo(path: Path, settings: DecoderSettings) -> Array:
    return _exposed(ImageDecoder().decode_in_depth(Photo(path).message, settings))


def _exposed(frame: Array) -> Array:
    """Reduces a 16-bit frame as the enhancer would, so that the page shows what the methods get."""
    if frame.itemsize == 1:
        return frame
    return depth.to_8_bits(frame, depth.exposure_gain(depth.highlights(frame, FULL_FRAME)))


def _frame_at(seconds: float, load: Callable[[], Array]) -> LazyFrame:
    return LazyFrame(f"{seconds:.1f} s", seconds, load)


def _video_source(stack: contextlib.ExitStack, path: Path, name: str) -> Source:
    video = open_video(path)

    def with_square_pixels(seconds: float, frame: Array) -> LazyFrame:
        height, stored_width = frame.shape[:2]
        width = min(max(round(stored_width * video.pixel_aspect), 1), _MAX_PIXEL_ASPECT * stored_width)
        return _frame_at(seconds, lambda: cv2.resize(frame, (width, height)))

    def seek(seconds: float, tolerance_s: float) -> list[LazyFrame]:
        with contextlib.closing(video.read(TimeRange(seconds), snap_seconds=tolerance_s)) as timed_frames:
            return list(itertools.starmap(with_square_pixels, itertools.islice(timed_frames, _FRAMES_PER_SEEK)))

    frames = itertools.starmap(with_square_pixels, stack.enter_context(contextlib.closing(video.read())))
    return Source(name, video.extent.frames, frames, duration_s=video.extent.seconds, seek=seek)


def _bag_source(stack: contextlib.ExitStack, bag: "Bag", name: str, topic: str, settings: DecoderSettings) -> Source:
    camera, skipped = cameras.choose_camera(bag, topic, settings)
    bag.notes.extend(skipped)
    decoder = CameraDecoder(settings)
    messages = stack.enter_context(contextlib.closing(bag.messages(camera.image_channels)))

    def seconds_of(message: Message) -> float:
        return (message.time - bag.start) / 1e9

    def already_decoded(decoded: DecodedMessage) -> LazyFrame:
        return _frame_at(seconds_of(decoded.message), functools.partial(_frame_or_error, decoded))

    def decoded_on_demand(message: Message) -> LazyFrame:
        return _frame_at(seconds_of(message), lambda: _frame_or_error(decoder.add(message)[0]))

    def skip_packets_until(seconds: float, tolerance_s: float) -> None:
        """Video cannot be entered at any message, so its packets are passed over in order, mostly undecoded."""
        for message in messages:
            is_key_frame = decoder.skip(message)
            if seconds_of(message) >= (seconds - tolerance_s if is_key_frame else seconds):
                return

    def seek(seconds: float, tolerance_s: float) -> list[LazyFrame]:
        if camera.is_video and seconds > 0:
            skip_packets_until(seconds, tolerance_s)
        following = (
            messages if camera.is_video else bag.messages(camera.image_channels, bag.start + round(seconds * 1e9))
        )
        usable = (decoded for message in following for decoded in decoder.add(message) if decoded.frame is not None)
        return [already_decoded(decoded) for decoded in itertools.islice(usable, _FRAMES_PER_SEEK)]

    # Each video packet has to be decoded for the sake of the next, whereas an image can be left until it is wanted.
    frames = map(already_decoded, decoder.decode_all(messages)) if camera.is_video else map(decoded_on_demand, messages)
    title = f"{camera.topic} in {name}"
    return Source(title, camera.frame_count, frames, duration_s=bag.duration, seek=seek, warnings=bag.notes)


def _frame_or_error(decoded: DecodedMessage) -> Array:
    if decoded.frame is None:
        raise MessageError(decoded.problem)
    return _exposed(decoded.frame)
