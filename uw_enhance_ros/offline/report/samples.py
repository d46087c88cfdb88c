"""Frames from all along a recording, each with the one that follows it and its reference."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, fit, grey
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.report.sources import Source, open_source, photo
from uw_enhance_ros.offline.run import kind_of
from uw_enhance_ros.parameters import Value, pick

LONGEST_SIDE = 1280  # Larger frames are reduced, or all the methods would take minutes.
_LONG = 30  # Frames for each sample, from which a recording is not read through
_RESIZED = "References of another size than their frames were resized."


class Sample(NamedTuple):
    label: str
    position: float
    frame: Array
    following: Array | None
    reference: Array | None


@dataclass
class Sampler:
    source: Source
    reference: Source | None = None
    _used: int = 0  # Frames of the reference that have been passed

    def samples(self, wanted: int) -> Iterator[Sample]:
        """Evenly spread: in a long recording by time, and otherwise by number."""
        source = self.source
        if not source.excerpts or self.reference or source.count <= _LONG * wanted:
            yield from self._by_number(wanted)
            return
        times, reached = np.linspace(0, 0.99 * source.seconds, wanted).tolist(), -1.0
        for entries in source.excerpts(times, source.seconds / wanted / 2):
            if entries and entries[0].position > reached:  # The times within a dropout all lead to one frame.
                frame, *following = (fit(entry.load(), LONGEST_SIDE) for entry in entries)
                reached = entries[0].position
                yield Sample(entries[0].label, reached, frame, next(iter(following), None), None)

    def _by_number(self, wanted: int) -> Iterator[Sample]:
        """For a frame that cannot be decoded, the next one stands in."""
        count = self.source.count
        last = max(count - (1 if wanted >= count else 2), 0)
        due = sorted(set(np.linspace(0, last, min(wanted, count)).round().astype(int).tolist()), reverse=True)
        held: Sample | None = None
        failures = []
        for index, entry in enumerate(self.source.entries):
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
            self.source.notes.append(f"{len(failures)} frames could not be decoded. The first is {failures[0]}")

    def _reference_for(self, index: int, frame: Array) -> Array | None:
        if not (other := self.reference):
            return None
        load: Callable[[], Array]
        if _by_name(self.source.pictures, other.pictures):
            names = {path.stem: path for path in other.pictures} | {path.name: path for path in other.pictures}
            own = self.source.pictures[index]
            load = functools.partial(photo, names.get(own.name) or names[own.stem], Decoding())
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
        if reference.shape != frame.shape and _RESIZED not in self.source.notes:
            self.source.notes.append(_RESIZED)
        return cv2.resize(at_least_two_pixels(reference), frame.shape[1::-1], interpolation=cv2.INTER_AREA)


@contextlib.contextmanager
def opened(
    path: Path, topic: str, reference: Path | None, values: Mapping[str, Value], scratch: Path
) -> Iterator[Sampler]:
    if topic and kind_of(path) != "bag":
        raise MediaError(f"--topic is for a bag, and {path} is none. Leave it out.")
    with contextlib.ExitStack() as stack:
        other, source = None, open_source(stack, path, topic, pick(Decoding, values), scratch)
        if reference:
            other = open_source(stack, reference, topic, Decoding(), scratch)
            if not _by_name(source.pictures, other.pictures):
                _check_by_order(source, other)
        yield Sampler(source, other)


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
