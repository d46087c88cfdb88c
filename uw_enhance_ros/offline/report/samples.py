"""Frames from all along a recording, each with the one that follows it and its reference."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, bgr, fit, grey, widened
from uw_enhance_ros.media.bags import cameras, open_bag
from uw_enhance_ros.media.bags.model import Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.footage import Video, images_in
from uw_enhance_ros.media.photos import Photo
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.run import kind_of
from uw_enhance_ros.parameters import Value, pick

LONGEST_SIDE = 1920  # Larger frames are reduced, or a folder of stills would take an hour.
_RESIZED = "References of another size than their frames were resized."


class Entry(NamedTuple):
    label: str
    position: float  # Seconds from the start, or a picture's number
    load: Callable[[], Array]


class Sample(NamedTuple):
    label: str
    position: float
    frame: Array
    following: Array | None
    reference: Array | None


@dataclass
class Source:
    title: str
    count: int
    entries: Iterator[Entry]
    pictures: list[Path] = field(default_factory=list)  # Empty for a bag or a video
    notes: list[str] = field(default_factory=list)
    reference: "Source | None" = None
    decoding: Decoding = field(default_factory=Decoding)
    _used: int = 0  # Frames of the reference that have been passed

    def samples(self, wanted: int) -> Iterator[Sample]:
        """Evenly spread. For a frame that cannot be decoded, the next one stands in."""
        last = max(self.count - (1 if wanted >= self.count else 2), 0)
        due = sorted(set(np.linspace(0, last, min(wanted, self.count)).round().astype(int).tolist()), reverse=True)
        held: Sample | None = None
        failures = []
        for index, entry in enumerate(self.entries):
            if not due and not held:
                break
            if not held and index < due[-1]:
                continue
            try:
                frame = fit(entry.load(), LONGEST_SIDE)
            except (MediaError, MessageError) as error:
                failures.append(f"{entry.label}: {error}")
                continue
            if held:
                yield held._replace(following=frame)
            held = None
            if due and index >= due[-1]:
                due = [later for later in due if later > index]
                held = Sample(entry.label, entry.position, frame, None, self._reference_for(index, frame))
        if held:
            yield held
        if failures:
            self.notes.append(f"{len(failures)} frames could not be decoded. The first is {failures[0]}")

    def _reference_for(self, index: int, frame: Array) -> Array | None:
        if not (other := self.reference):
            return None
        load: Callable[[], Array]
        if _by_name(self.pictures, other.pictures):
            names = {path.stem: path for path in other.pictures} | {path.name: path for path in other.pictures}
            own = self.pictures[index]
            load = functools.partial(_photo, names.get(own.name) or names[own.stem], other.decoding)
        else:
            entry = next(itertools.islice(other.entries, index - self._used, None), None)
            if not entry:
                raise MediaError(f"The reference {other.title} ends before frame {index}. It needs one for each.")
            self._used, load = index + 1, entry.load
        try:
            reference = load()
        except MessageError as error:
            raise MediaError(f"Frame {index} of the reference {other.title} is unusable. {error}") from None
        reference = fit(grey(reference) if frame.ndim == 2 else bgr(reference), LONGEST_SIDE)
        if reference.shape != frame.shape and _RESIZED not in self.notes:
            self.notes.append(_RESIZED)
        return cv2.resize(widened(reference), frame.shape[1::-1], interpolation=cv2.INTER_AREA)


@contextlib.contextmanager
def opened(
    path: Path, topic: str, reference: Path | None, values: Mapping[str, Value], scratch: Path
) -> Iterator[Source]:
    if topic and kind_of(path) != "bag":
        raise MediaError(f"--topic is for a bag, and {path} is none. Leave it out.")
    with contextlib.ExitStack() as stack:
        source = _open(stack, path, topic, pick(Decoding, values), scratch)
        if reference:
            source.reference = other = _open(stack, reference, topic, Decoding(), scratch)
            if not _by_name(source.pictures, other.pictures):
                _check_by_order(source, other)
        yield source


def _check_by_order(source: Source, other: Source) -> None:
    shared = {path.stem for path in source.pictures} & {path.stem for path in other.pictures}
    if shared and source.count > 1:
        lacking = next(path for path in source.pictures if path.stem not in shared)
        raise MediaError(f"The reference {other.title} has no picture named like {lacking.name}. Add it.")
    if source.count != other.count:
        raise MediaError(
            f"{source.title} has {source.count} frames and the reference {other.title} has {other.count}. "
            "Give a reference for each frame, by the same file name or in the same order."
        )
    if source.count > 1 and source.pictures and other.pictures:
        source.notes.append("The references have other names than the pictures, and are paired with them in order.")


def _by_name(pictures: list[Path], references: list[Path]) -> bool:
    return bool(pictures) and {path.stem for path in pictures} <= {path.stem for path in references}


def _open(stack: contextlib.ExitStack, path: Path, topic: str, decoding: Decoding, scratch: Path) -> Source:
    kind, name = kind_of(path), path.resolve().name
    if kind == "bag":
        bag = stack.enter_context(open_bag(path, scratch))
        camera = cameras.one(bag, topic, decoding)
        messages = stack.enter_context(contextlib.closing(bag.messages(camera.images)))
        return Source(f"{camera.topic} in {name}", camera.frames, _of_bag(messages, decoding), notes=bag.notes)
    if kind == "video":
        video = Video(path)
        frames = stack.enter_context(contextlib.closing(video.frames()))
        entries = (Entry(f"{n / video.rate:.1f} s", n / video.rate, frame.copy) for n, frame in enumerate(frames))
        return Source(name, video.count or sum(1 for _ in video.frames()), entries)
    paths = images_in(path) if kind == "folder" else [path]
    entries = (Entry(p.name, n + 1, functools.partial(_photo, p, decoding)) for n, p in enumerate(paths))
    return Source(name, len(paths), entries, paths, decoding=decoding)


def _of_bag(messages: Iterator[Message], decoding: Decoding) -> Iterator[Entry]:
    start = None
    for message in messages:
        start = message.time if start is None else start
        seconds = (message.time - start) / 1e9
        yield Entry(f"{seconds:.1f} s", seconds, functools.partial(_frame, message, decoding))


def _frame(message: Message, decoding: Decoding) -> Array:
    return Decoder().decode(cameras.picture(message), decoding)


def _photo(path: Path, decoding: Decoding) -> Array:
    return Decoder().decode(Photo(path).message, decoding)
