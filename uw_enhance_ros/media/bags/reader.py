"""A bag as one stream of messages."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Collection, Generator
from pathlib import Path

from uw_enhance_ros.media.bags import files, metadata
from uw_enhance_ros.media.bags.model import Channel, Form, Message
from uw_enhance_ros.media.bags.packing import ZSTD_MAGIC, DamageError, unpack
from uw_enhance_ros.media.bags.salvage.scan import LARGEST
from uw_enhance_ros.media.bags.storage import StorageFile
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.fields import Bytes


class Bag(contextlib.AbstractContextManager["Bag"]):
    """`counts` has every channel, `start` is in nanoseconds and `duration` in seconds.

    `notes` says what is damaged or does not add up.
    """

    def __init__(self, path: Path, scratch: Path | None = None) -> None:
        self.path = files.root(path)
        self.notes: list[str] = []
        self.counts: Counter[Channel] = Counter()
        self._scratch, self._folders = scratch, contextlib.ExitStack()
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._folders.close()

    def messages(
        self, channels: Collection[Channel] | None = None, since: int | None = None
    ) -> Generator[Message, None, None]:
        """Those of `channels`, or all, that were recorded from `since` on; file after file."""
        for file, numbered in self._files:
            wanted = {n: channel for n, channel in numbered.items() if channels is None or channel in channels}
            for number, time, data, sent in file.records(wanted, since):
                packed = self.form.compression == "message"
                yield Message(wanted[number], time, _unpacked(data) if packed else data, sent)

    def listing(self) -> str:
        """The topics, for a user who has to choose."""
        topics: Counter[tuple[str, str]] = Counter()
        for channel, count in self.counts.items():
            topics[channel.topic, channel.type] += count
        lines = [f"\n  {topic}  {kind}  ({count} messages)" for (topic, kind), count in sorted(topics.items())]
        return "Its topics:" + "".join(lines) if lines else "It has no topics."

    def _open(self) -> None:
        stated, paths = metadata.Metadata(), [self.path]
        if self.path.is_dir():
            notes: list[str] = []
            stated = metadata.read(self.path, notes)
            paths = files.in_folder(self.path, stated.files, notes)
            self.notes += notes
        stored = [StorageFile(path, self._new_folder, self.notes) for path in paths]
        if not stored[0].kind or not (stated.channels or any(file.channels for file in stored)):
            raise MediaError(f"{self.path} holds nothing that can be read: it is empty, damaged or no bag.")

        self.form = Form(stored[0].kind, stated.version, max(f.compression for f in stored), stated.custom)
        merged: dict[object, Channel] = {}
        for channel in [*(c for file in stored for c in file.channels.values()), *stated.channels]:
            known = merged.setdefault(self._key(channel), channel)
            merged[self._key(channel)] = known._replace(definition=known.definition or channel.definition)
        for channel in stated.channels:  # A player takes these from the metadata too.
            known = merged[self._key(channel)]
            merged[self._key(channel)] = known._replace(
                qos=channel.qos or known.qos, digest=channel.digest or known.digest
            )
        self._files = [(file, {n: merged[self._key(c)] for n, c in file.channels.items()}) for file in stored]
        self.counts.update(dict.fromkeys(merged.values(), 0))
        for file, numbered in self._files:
            for number, channel in numbered.items():
                self.counts[channel] += file.counts[number]
        self._compare(stated)
        times = [time for file in stored if file.counts.total() for time in file.span] or [0]
        self.start, self.duration = min(times), (max(times) - min(times)) / 1e9
        defined = {channel.type for channel in self.counts if channel.definition}
        others = {d.type: d for file in stored for d in file.definitions if d.type not in defined}
        self.form = self.form._replace(definitions=tuple(others.values()))

        with contextlib.closing(self.messages()) as messages:
            first = next(messages, None)
        if first and first.channel.serialization == "cdr" and first.data[:4] == ZSTD_MAGIC:
            self.form = self.form._replace(compression="message")
        elif any(map(files.is_packed, paths)):
            self.form = self.form._replace(compression="file")

    def _key(self, channel: Channel) -> object:
        return channel if self.form.ros1 else (channel.topic, channel.type.replace("/msg/", "/"))

    def _compare(self, stated: metadata.Metadata) -> None:
        if stated.total is None:
            return
        found: Counter[str] = Counter()
        for channel, count in self.counts.items():
            found[channel.topic] += count
        pairs = {topic: (stated.counts.get(topic, 0), count) for topic, count in found.items()}
        pairs["the whole bag"] = stated.total, found.total()
        if wrong := [f"{name} has {held}, not {said}" for name, (said, held) in pairs.items() if said != held]:
            self.notes.append(f"The message counts disagree with {files.METADATA}: {'; '.join(wrong)}.")

    def _new_folder(self) -> Path:
        return Path(self._folders.enter_context(tempfile.TemporaryDirectory(prefix=".unpacked-", dir=self._scratch)))


def _unpacked(data: Bytes) -> Bytes:
    """A message that cannot be unpacked stays as it is."""
    whole = bytearray()
    try:
        for piece in unpack([bytes(data)], "zstd"):
            whole += piece
            if len(whole) > LARGEST:
                return data
    except DamageError:
        return data
    return bytes(whole)
