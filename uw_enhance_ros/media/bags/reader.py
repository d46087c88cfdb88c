"""Reads a whole bag as one stream of messages, whatever its storage, and however it is split or compressed.

The storage files are the authority on what the bag holds. Its metadata.yaml only adds details, and is checked against
them.
"""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Collection, Generator, Sequence
from pathlib import Path

from uw_enhance_ros.media.bags import files, metadata
from uw_enhance_ros.media.bags.decompression import ZSTD_MAGIC, DamageError, decompress
from uw_enhance_ros.media.bags.model import BagFormat, Channel, Compression, Definition, Message, Storage
from uw_enhance_ros.media.bags.salvage.scan import MAX_RECORD_BYTES
from uw_enhance_ros.media.bags.storage import StorageFile
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.messages.fields import Bytes


class Bag(contextlib.AbstractContextManager["Bag"]):
    """An open bag. Raises MediaError. Copies of its files go to a temporary folder in `scratch` until it is closed."""

    format: BagFormat
    start: int  # The time of the first message, in nanoseconds
    duration: float  # Seconds

    def __init__(self, path: Path, scratch: Path | None = None) -> None:
        self.path = files.bag_root(path)
        self.notes: list[str] = []  # Warnings about damage and inconsistencies. Reading messages can add more.
        self.counts: Counter[Channel] = Counter()  # The number of messages of every channel, even if that is 0
        self._scratch = scratch
        self._scratch_folders = contextlib.ExitStack()
        self._files: list[tuple[StorageFile, dict[int, Channel]]] = []  # Each has the bag's channels by its own ids.
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._scratch_folders.close()

    def messages(
        self, channels: Collection[Channel] | None = None, since: int | None = None
    ) -> Generator[Message, None, None]:
        """Yield the messages of `channels`, or of all, from the time `since` in nanoseconds on, file after file."""
        for file, channel_by_id in self._files:
            wanted = {key: channel for key, channel in channel_by_id.items() if channels is None or channel in channels}
            for channel_id, time, data, sequence, publish_time in file.records(wanted, since):
                if self.format.compression is Compression.MESSAGE:
                    data = _decompress_message(data)
                yield Message(wanted[channel_id], time, data, sequence, publish_time)

    def describe_topics(self) -> str:
        """List the topics with their types and counts, for an error that asks the user to choose one."""
        topics: Counter[tuple[str, str]] = Counter()
        for channel, count in self.counts.items():
            topics[channel.topic, channel.type] += count
        lines = [f"\n  {topic}  {name}  ({count} messages)" for (topic, name), count in sorted(topics.items())]
        return "Its topics:" + "".join(lines) if lines else "It has no topics."

    def _open(self) -> None:
        if self.path.is_dir():
            stated = metadata.read(self.path, self.notes)
            paths = files.files_of_bag(self.path, stated.files, self.notes)
        else:
            stated = metadata.Metadata()
            paths = [self.path]
        storage = files.storage_of(paths[0])
        opened = (
            [StorageFile(path, storage, self._make_scratch_folder, self.notes) for path in paths] if storage else []
        )
        if not storage or not (stated.channels or any(file.summary.channels for file in opened)):
            raise MediaError(f"{self.path} holds nothing that can be read: it is empty, damaged or no bag.")

        self._merge_channels(storage, opened, stated.channels)
        self._check_counts(stated)
        times = [time for file in opened if file.summary.counts.total() for time in file.summary.time_span or ()] or [0]
        self.start = min(times)
        self.duration = (max(times) - min(times)) / 1e9

        # Detecting the compression reads a message, and that needs a format.
        self.format = BagFormat(
            storage, stated.version, Compression.NONE, stated.custom_data, self._other_definitions()
        )
        self.format = self.format._replace(compression=self._detect_compression(paths))

    def _merge_channels(self, storage: Storage, opened: Sequence[StorageFile], stated: Sequence[Channel]) -> None:
        """Make one channel of the descriptions that the files and the metadata give of a topic."""

        def identity(channel: Channel) -> object:
            return channel if storage is Storage.ROS1 else (channel.topic, channel.short_type)

        merged: dict[object, Channel] = {}
        for file in opened:
            for channel in file.summary.channels.values():
                known = merged.get(identity(channel), channel)
                merged[identity(channel)] = known._replace(definition=known.definition or channel.definition)
        for channel in stated:  # A player takes the QoS and the hash from the metadata, so these win.
            known = merged.get(identity(channel), channel)
            merged[identity(channel)] = known._replace(
                qos=channel.qos or known.qos, type_hash=channel.type_hash or known.type_hash
            )

        self.counts.update(dict.fromkeys(merged.values(), 0))
        for file in opened:
            channel_by_id = {key: merged[identity(channel)] for key, channel in file.summary.channels.items()}
            self._files.append((file, channel_by_id))
            for channel_id, channel in channel_by_id.items():
                self.counts[channel] += file.summary.counts[channel_id]

    def _check_counts(self, stated: metadata.Metadata) -> None:
        if stated.message_count is None:
            return
        found: Counter[str] = Counter()
        for channel, count in self.counts.items():
            found[channel.topic] += count
        comparisons = [(topic, count, stated.counts.get(topic, 0)) for topic, count in found.items()]
        comparisons.append(("the whole bag", found.total(), stated.message_count))
        differences = [f"{name} has {actual}, not {said}" for name, actual, said in comparisons if actual != said]
        if differences:
            self.notes.append(f"The message counts disagree with {files.METADATA}: {'; '.join(differences)}.")

    def _other_definitions(self) -> tuple[Definition, ...]:
        """Collect the definitions that no channel carries, so that a copy of the bag can keep them."""
        carried = {channel.type for channel in self.counts if channel.definition}
        definitions = (definition for file, _ in self._files for definition in file.summary.definitions)
        return tuple({each.type: each for each in definitions if each.type not in carried}.values())

    def _detect_compression(self, paths: Sequence[Path]) -> Compression:
        """Judge by the data, since the metadata may be missing."""
        of_chunks = max((file.summary.compression for file, _ in self._files), key=lambda each: each.value)
        with contextlib.closing(self.messages()) as messages:
            first = next(messages, None)
        if first and first.channel.serialization == "cdr" and first.data[: len(ZSTD_MAGIC)] == ZSTD_MAGIC:
            return Compression.MESSAGE
        if self.format.storage is not Storage.ROS1 and any(map(files.is_zstd_file, paths)):
            return Compression.FILE
        return of_chunks

    def _make_scratch_folder(self) -> Path:
        folder = tempfile.TemporaryDirectory(prefix=".unpacked-", dir=self._scratch)
        return Path(self._scratch_folders.enter_context(folder))


def _decompress_message(data: Bytes) -> Bytes:
    """A message that is damaged, or that would grow beyond all reason, is returned as it is."""
    decompressed = bytearray()
    try:
        for block in decompress([bytes(data)], Compression.ZSTD):
            decompressed += block
            if len(decompressed) > MAX_RECORD_BYTES:
                return data
    except DamageError:
        return data
    return bytes(decompressed)
