"""Each kind of recording as numbered frames, and as short excerpts where it is too long to read through."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cv2

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media import tree
from uw_enhance_ros.media.bags import cameras, open_bag
from uw_enhance_ros.media.bags.frames import Frames, Taken
from uw_enhance_ros.media.bags.model import Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.part import Part
from uw_enhance_ros.media.photos.files import images_in
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.media.video import open_video
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.run import kind_of

if TYPE_CHECKING:
    from uw_enhance_ros.media.bags.reader import Bag


class Entry(NamedTuple):
    label: str
    position: float  # Seconds from the start, or a picture's number
    load: Callable[[], Array]


@dataclass
class Source:
    title: str
    count: int
    entries: Iterator[Entry]
    pictures: list[Path] = field(default_factory=list)  # Empty for a bag or a video
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    # Takes times, and by how much a key frame may precede each. Gives up to two frames in a row for each time.
    excerpts: Callable[[Sequence[float], float], Iterator[list[Entry]]] | None = None


def open_source(stack: contextlib.ExitStack, path: Path, topic: str, decoding: Decoding, scratch: Path) -> Source:
    kind, name = kind_of(path), path.resolve().name
    if (found := tree.walk(path)) and path not in found.albums:
        raise MediaError(f"{path} holds several inputs. Name one, such as {[*found.recordings, *found.albums][0]}.")
    if kind == "bag":
        return _of_bag(stack, stack.enter_context(open_bag(path, scratch)), name, topic, decoding)
    if kind == "video":
        return _of_video(stack, path, name)
    paths = images_in(path) if kind == "folder" else [path]
    entries = (Entry(p.name, n + 1, functools.partial(photo, p, decoding)) for n, p in enumerate(paths))
    return Source(name, len(paths), entries, paths)


def photo(path: Path, decoding: Decoding) -> Array:
    return Decoder().decode(Photo(path).message, decoding)


def _timed(seconds: float, load: Callable[[], Array]) -> Entry:
    return Entry(f"{seconds:.1f} s", seconds, load)


def _of_video(stack: contextlib.ExitStack, path: Path, name: str) -> Source:
    video = open_video(path)

    def entry(time: float, frame: Array) -> Entry:
        width = min(max(round(frame.shape[1] * video.pixel_aspect), 1), 4 * frame.shape[1])
        return _timed(time, lambda: cv2.resize(frame, (width, len(frame))))

    def excerpts(times: Sequence[float], slack: float) -> Iterator[list[Entry]]:
        for time in times:
            with contextlib.closing(video.read(Part(time), slack=slack)) as shots:
                yield list(itertools.starmap(entry, itertools.islice(shots, 2)))

    entries = itertools.starmap(entry, stack.enter_context(contextlib.closing(video.read())))
    return Source(name, video.extent.frames, entries, seconds=video.extent.seconds, excerpts=excerpts)


def _of_bag(stack: contextlib.ExitStack, bag: "Bag", name: str, topic: str, decoding: Decoding) -> Source:
    camera, frames = cameras.one(bag, topic, decoding), Frames(decoding)
    messages = stack.enter_context(contextlib.closing(bag.messages(camera.images)))

    def seconds(message: Message) -> float:
        return (message.time - bag.start) / 1e9

    def entry(taken: Taken) -> Entry:
        return _timed(seconds(taken.message), functools.partial(_frame, taken))

    def undecoded(message: Message) -> Entry:
        return _timed(seconds(message), lambda: _frame(frames.add(message)[0]))

    def excerpts(times: Sequence[float], slack: float) -> Iterator[list[Entry]]:
        for time in times:
            rest = messages if camera.video else bag.messages(camera.images, bag.start + round(time * 1e9))
            for message in rest if camera.video and time else ():
                if (frames.skip(message) and seconds(message) >= time - slack) or seconds(message) >= time:
                    break
            decoded = (taken for message in rest for taken in frames.add(message) if taken.frame is not None)
            yield list(map(entry, itertools.islice(decoded, 2)))

    entries = map(entry, frames.of(messages)) if camera.video else map(undecoded, messages)
    return Source(f"{camera.topic} in {name}", camera.frames, entries, [], bag.notes, bag.duration, excerpts)


def _frame(taken: Taken) -> Array:
    if taken.frame is None:
        raise MessageError(taken.problem)
    return taken.frame
