"""Copies a bag, and adds an enhanced topic for each camera or replaces the camera's frames.

Messages are read in the order of recording. A camera's messages go through a `_CameraGroup`, which decodes, enhances
and encodes them, and all other messages are copied byte for byte.
"""

import contextlib
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from uw_enhance_ros.media.bags import cameras
from uw_enhance_ros.media.bags.excerpt import Excerpt
from uw_enhance_ros.media.bags.frames import DecodedMessage
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.bags.reader import Bag
from uw_enhance_ros.media.bags.writer import write_bag
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline.camera_frames import frames_of_excerpt
from uw_enhance_ros.offline.camera_info import CameraInfoHistory, with_info_lookahead
from uw_enhance_ros.offline.enhanced_topics import EnhancedTopic, create_new_topics, read_info_histories
from uw_enhance_ros.offline.interrupts import interruptible
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.job_log import JobLog
from uw_enhance_ros.offline.prefetch import prefetched
from uw_enhance_ros.offline.stereo import EnhancedFrame, RigEnhancer, find_stereo_pairs
from uw_enhance_ros.parameters import pick


class _CameraGroup:
    """One camera or one stereo pair, with its own smoothing state. Its methods yield the messages to write."""

    def __init__(self, job: Job, topics: Sequence[EnhancedTopic], excerpt: Excerpt, log: JobLog) -> None:
        """`topics` has the left camera's enhanced topic first."""
        self.sides = {channel: side for side, topic in enumerate(topics) for channel in topic.camera.image_channels}
        self._topics = topics
        self._log = log
        self._enhancer = RigEnhancer(job.parameters, len(topics))
        self._all_frames = frames_of_excerpt(excerpt, topics[0].camera, pick(DecoderSettings, job.parameters))
        self._enhancer.read_ahead(interruptible(self._all_frames))

    def close(self) -> None:
        self._all_frames.close()

    def add(self, message: Message) -> Iterator[Message]:
        """Takes a message of one of the cameras. Its enhanced frame may only come out of a later call."""
        side = self.sides[message.channel]
        topic = self._topics[side]
        if not topic.replaces_original:
            yield message
        yield from self._enhance(side, topic.decoder.add(message))

    def flush(self) -> Iterator[Message]:
        for side, topic in enumerate(self._topics):
            yield from self._enhance(side, topic.decoder.flush())
        yield from self._encode(self._enhancer.flush())

    def summarise(self) -> int:
        """Adds the group's counts and warnings to the job's summary, and returns how many frames it had."""
        frame_count = 0
        for topic in self._topics:
            frame_count += self._log.finish_stream(topic.camera.topic, topic.description)
            if topic.decoder.image_decoder.advice:
                self._log.warn(f"{topic.camera.topic}: {topic.decoder.image_decoder.advice}")
        topic_names = " and ".join(topic.camera.topic for topic in self._topics)
        if self._enhancer.stamp_advice:
            self._log.warn(f"{topic_names}: {self._enhancer.stamp_advice}")
        if len(self._topics) == 2:
            self._summarise_pairing(topic_names)
        return frame_count

    def _summarise_pairing(self, topic_names: str) -> None:
        pair_count = self._enhancer.pair_count
        unpaired_counts = self._enhancer.unpaired_counts
        if pair_count:
            text = f"Paired {topic_names} as stereo: {pair_count} pairs share their correction."
            if any(unpaired_counts):
                text += f" {sum(unpaired_counts)} frames had no partner, and are enhanced too."
            self._log.note(text)
        if min(unpaired_counts) > pair_count:
            self._log.warn(
                f"Most stamps of {topic_names} do not pair, so those frames may not match. For a stereo camera, "
                "raise the tolerance, as with --set stamp_tolerance=0.02. Otherwise give --no-stereo."
            )

    def _enhance(self, side: int, decoded_messages: Iterable[DecodedMessage]) -> Iterator[Message]:
        for decoded in decoded_messages:
            if decoded.frame is None:
                yield from self._keep_original(self._topics[side], decoded.message, decoded.problem)
            else:
                yield from self._encode(self._enhancer.add(side, decoded))

    def _encode(self, enhanced_frames: Iterable[EnhancedFrame]) -> Iterator[Message]:
        for side, decoded, result in enhanced_frames:
            topic = self._topics[side]
            try:
                messages = topic.messages_for(decoded, result.enhanced[0])
            except MessageError as error:
                yield from self._keep_original(topic, decoded.message, str(error))
            else:
                self._log.add_result(topic.camera.topic, topic.camera.topic, decoded.fields.header.nanoseconds, result)
                yield from messages

    def _keep_original(self, topic: EnhancedTopic, message: Message, reason: str) -> Iterator[Message]:
        """Counts a message that gets no enhanced frame, and writes it now if `add` held it back to be replaced."""
        self._log.add_undecodable(topic.camera.topic, topic.camera.topic, None, reason)
        if topic.replaces_original:
            topic.request_key_frame()  # A foreign packet among ours breaks the chain of predicted frames.
            yield message


def enhance_bag(job: Job, bag: Bag, output: Path, log: JobLog) -> None:
    bag_cameras, skipped_topics = cameras.find_cameras(bag, job.topics, pick(DecoderSettings, job.parameters))
    excerpt = Excerpt(bag, job.time_range)
    log.expected_frames = round(excerpt.fraction * sum(camera.frame_count for camera in bag_cameras))
    if job.replace:
        info_histories = {}
        topics = [EnhancedTopic(job, camera) for camera in bag_cameras]
    else:
        info_histories = read_info_histories(bag, bag_cameras)
        topics = create_new_topics(job, bag, bag_cameras, info_histories)
    groups = _group_cameras(job, topics, excerpt, log)
    _read_up_to_start(excerpt, topics, info_histories)

    channels = list(dict.fromkeys([*bag.counts, *(channel for topic in topics for channel in topic.new_channels)]))
    with prefetched(_output_messages(excerpt, groups, info_histories), lambda message: len(message.data)) as messages:
        write_bag(output, bag.format, channels, messages)

    if sum(group.summarise() for group in groups) == 0:
        raise excerpt.no_frames_error
    for sentence in cameras.describe_skipped(skipped_topics):
        log.note(sentence)
    for warning in bag.notes:
        log.warn(warning)


def _group_cameras(job: Job, topics: Sequence[EnhancedTopic], excerpt: Excerpt, log: JobLog) -> list[_CameraGroup]:
    by_camera = {topic.camera: topic for topic in topics}
    # For a survey, each camera has a lighting of its own to learn.
    right_of = {} if job.no_stereo or job.method == names.SURVEY else find_stereo_pairs(list(by_camera))
    groups = []
    for camera, topic in by_camera.items():
        if camera not in right_of.values():  # A right camera joins the group of its left one.
            members = [topic, by_camera[right_of[camera]]] if camera in right_of else [topic]
            groups.append(_CameraGroup(job, members, excerpt, log))
    return groups


def _read_up_to_start(
    excerpt: Excerpt, topics: Sequence[EnhancedTopic], info_histories: Mapping[Channel, CameraInfoHistory]
) -> None:
    """Reads what the first frames after --start depend on: earlier video packets, and the last camera_info."""
    for topic in topics:
        if topic.camera.is_video:
            for message in excerpt.earlier(topic.camera.image_channels):
                topic.decoder.skip(message)
    for message in excerpt.earlier(info_histories):
        # The data is copied, because it may be a view that would keep a whole chunk of the bag in memory.
        info_histories[message.channel].add(message._replace(data=bytes(message.data)))


def _output_messages(
    excerpt: Excerpt, groups: Sequence[_CameraGroup], info_histories: Mapping[Channel, CameraInfoHistory]
) -> Generator[Message, None, None]:
    group_of = {channel: group for group in groups for channel in group.sides}
    yield from excerpt.latched(group_of)  # The latched messages of all other topics, from before --start
    with contextlib.closing(excerpt.messages()) as originals, contextlib.ExitStack() as stack:
        for group in groups:
            stack.callback(group.close)
        for message in with_info_lookahead(originals, info_histories) if info_histories else originals:
            if message.channel in group_of:
                yield from group_of[message.channel].add(message)
            else:
                yield message
        for group in groups:
            yield from group.flush()
