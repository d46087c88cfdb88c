"""Picks the frames on which `uw-enhance compare` tries the methods, spread evenly over a recording.

Each sample comes with the frame after it, for counting feature matches, and with its reference if the user gave some.
"""

import contextlib
import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, fit, grey
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.kinds import Kind, input_kind
from uw_enhance_ros.offline.report.sources import Seek, Source, load_photo, open_source
from uw_enhance_ros.parameters import Value, pick

MAX_SIDE = 1280  # Pixels. Larger frames are shrunk, or trying all the methods would take minutes.
_MAX_FRAMES_READ_PER_SAMPLE = 30  # In a longer recording, the samples are found by seeking.
_LAST_SAMPLE_POSITION = 0.99  # A share of the duration. Seeking to the very end would find no frame.
_RESIZED_WARNING = "References of another size than their frames were resized."


class Sample(NamedTuple):
    label: str  # Its time or its file name
    position: float  # Seconds from the start, or a photo's number
    frame: Array
    next_frame: Array | None = None
    reference: Array | None = None  # Of the frame's shape


class References:
    """Finds the reference of each frame of a source: by file name where both are photos, and otherwise by order."""

    def __init__(self, source: Source, references: Source) -> None:
        """Raises MediaError if there is not one reference for each frame."""
        self._source = source
        self._references = references
        self._frames_read = 0  # Of the references, when they are paired by order
        reference_stems = {path.stem for path in references.photos}
        self._paired_by_name = bool(source.photos) and all(path.stem in reference_stems for path in source.photos)
        if not self._paired_by_name:
            self._check_pairing_by_order(reference_stems)

    def load(self, index: int, frame: Array) -> Array:
        """Returns the reference for the source's frame number `index`, in its shape. The indices must increase."""
        load = self._find_by_name(index) if self._paired_by_name else self._find_by_order(index)
        try:
            reference = load()
        except MessageError as error:
            raise MediaError(f"Frame {index} of the reference {self._references.title} is unusable. {error}") from None
        reference = fit(grey(reference) if frame.ndim == 2 else bgr(reference), MAX_SIDE)
        if reference.shape != frame.shape and _RESIZED_WARNING not in self._source.warnings:
            self._source.warnings.append(_RESIZED_WARNING)
        height, width = frame.shape[:2]
        return cv2.resize(at_least_two_pixels(reference), (width, height), interpolation=cv2.INTER_AREA)

    def _find_by_name(self, index: int) -> Callable[[], Array]:
        """Prefers the reference with the photo's whole name to one that differs in its suffix."""
        photo = self._source.photos[index]
        by_name = {path.name: path for path in self._references.photos}
        by_stem = {path.stem: path for path in self._references.photos}
        return functools.partial(load_photo, by_name.get(photo.name) or by_stem[photo.stem], DecoderSettings())

    def _find_by_order(self, index: int) -> Callable[[], Array]:
        reference = next(itertools.islice(self._references.frames, index - self._frames_read, None), None)
        if reference is None:
            title = self._references.title
            raise MediaError(f"The reference {title} ends before frame {index}. It needs one for each.")
        self._frames_read = index + 1
        return reference.load

    def _check_pairing_by_order(self, reference_stems: set[str]) -> None:
        source = self._source
        references = self._references
        unmatched = [path for path in source.photos if path.stem not in reference_stems]
        if len(unmatched) < len(source.photos):  # Some names match, so pairing by name was meant.
            raise MediaError(f"The reference {references.title} has no picture named like {unmatched[0].name}. Add it.")
        if source.frame_count != references.frame_count:
            raise MediaError(
                f"{source.title} has {source.frame_count} frames and the reference {references.title} has "
                f"{references.frame_count}. Give a reference for each frame, by the same file name or in the "
                "same order."
            )
        if source.frame_count > 1 and source.photos and references.photos:
            source.warnings.append(
                "The references have other names than the pictures, and are paired with them in order."
            )


class Sampler:
    """Draws the samples from a source, once."""

    def __init__(self, source: Source, references: References | None = None) -> None:
        self.source = source
        self._references = references

    def samples(self, count: int) -> Iterator[Sample]:
        """Yields up to `count` samples. References go by frame number, so with them there is no seeking."""
        is_long = self.source.frame_count > _MAX_FRAMES_READ_PER_SAMPLE * count
        if is_long and self.source.seek and not self._references:
            return self._sample_by_time(self.source.seek, count)
        return self._sample_by_number(count)

    def _sample_by_time(self, seek: Seek, count: int) -> Iterator[Sample]:
        duration_s = self.source.duration_s
        tolerance_s = duration_s / count / 2
        last_position = -1.0
        for seconds in np.linspace(0, _LAST_SAMPLE_POSITION * duration_s, count).tolist():
            found = seek(seconds, tolerance_s)
            if found and found[0].position > last_position:  # All times within a dropout lead to the same frame.
                last_position = found[0].position
                frames = [fit(lazy_frame.load(), MAX_SIDE) for lazy_frame in found]
                yield Sample(found[0].label, last_position, frames[0], frames[1] if len(frames) > 1 else None)

    def _sample_by_number(self, count: int) -> Iterator[Sample]:
        """Reads the source through. If a wanted frame cannot be decoded, the next one takes its place."""
        wanted_indices = deque(_spread_indices(count, self.source.frame_count))
        unfinished: Sample | None = None  # A sample that still lacks its next frame
        problems = []
        for index, lazy_frame in enumerate(self.source.frames):
            is_wanted = bool(wanted_indices) and index >= wanted_indices[0]
            if unfinished is None and not is_wanted:
                if not wanted_indices:
                    break
                continue
            try:
                frame = fit(lazy_frame.load(), MAX_SIDE)
            except (MediaError, MessageError) as error:
                problems.append(f"{lazy_frame.label}: {error}")
                continue
            if unfinished is not None:
                yield unfinished._replace(next_frame=frame)
                unfinished = None
            if is_wanted:
                while wanted_indices and wanted_indices[0] <= index:
                    wanted_indices.popleft()
                reference = self._references.load(index, frame) if self._references else None
                unfinished = Sample(lazy_frame.label, lazy_frame.position, frame, reference=reference)
        if unfinished is not None:
            yield unfinished
        if problems:
            self.source.warnings.append(f"{len(problems)} frames could not be decoded. The first is {problems[0]}")


@contextlib.contextmanager
def open_sampler(
    path: Path, topic: str, reference_path: Path | None, parameters: Mapping[str, Value], scratch: Path
) -> Iterator[Sampler]:
    """Opens a recording and its references. `topic` may be empty, and a compressed bag is unpacked in `scratch`."""
    if topic and input_kind(path) is not Kind.BAG:
        raise MediaError(f"--topic is for a bag, and {path} is not one. Leave it out.")
    with contextlib.ExitStack() as stack:
        source = open_source(stack, path, topic, pick(DecoderSettings, parameters), scratch)
        references = None
        if reference_path:
            references = References(source, open_source(stack, reference_path, topic, DecoderSettings(), scratch))
        yield Sampler(source, references)


def _spread_indices(count: int, frame_count: int) -> list[int]:
    """Returns evenly spread frame numbers. The last frame has no next one, so it is taken only if all are wanted."""
    if count >= frame_count:
        return list(range(frame_count))
    return sorted(set(np.linspace(0, frame_count - 2, count).round().astype(int).tolist()))
