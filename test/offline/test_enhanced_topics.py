"""The names of a bag's enhanced topics, and the enhanced topic of a camera that sends H.264 or H.265.

`ffmpeg.access_units` encodes the 20 frames of `ffmpeg.dive()` as packets, with key frames at 0, 8 and 16.
"""

import functools

import numpy as np
import pytest

for module in ("av", "mcap", "rosbags"):
    pytest.importorskip(module, reason=f"needs {module}")

from support import ffmpeg, recordings
from support.command import NO_ENHANCEMENT, refused, snapshot, uw
from support.pictures import difference
from support.recordings import COMPRESSED, FFMPEG, FOXGLOVE
from uw_enhance_ros import Enhancer
from uw_enhance_ros.offline.enhanced_topics import enhanced_topic_names

HIGH_QUALITY = ("--crf", 8)
TRANSPORT_SUFFIXES = {COMPRESSED: "compressed", FFMPEG: "ffmpeg", FOXGLOVE: "foxglove"}
ENHANCED_TOPIC = "/cam/enhanced/image/foxglove"
B_FRAMES = ("-bf", 2, "-b_strategy", 0)
IDR_SLICE_START = b"\0\0\1\x65"


@pytest.fixture(scope="module")
def camera_stream(tmp_path_factory):
    """Gives a function that returns the packets of a codec and their decoded frames. Each codec is encoded once."""

    @functools.cache
    def encode(codec):
        folder = tmp_path_factory.mktemp(codec)
        return ffmpeg.access_units(folder, codec), ffmpeg.frames(folder / f"camera.{codec}")

    return encode


@pytest.fixture
def h264_packets(camera_stream):
    packets, _ = camera_stream("h264")
    return packets


def packet_rows(packets, message_type=FOXGLOVE, label="h264", ros1=False, base_topic="/cam/image_raw"):
    topic = f"{base_topic}/{TRANSPORT_SUFFIXES[message_type]}"
    return [
        recordings.packet_row(topic, message_type, label, packet, recordings.stamp(number), ros1)
        for number, packet in enumerate(packets)
    ]


def join_packets(folder, rows, codec="h264", ros1=False):
    """Writes the packets of the rows as a bare stream, and returns its path."""
    path = folder / f"enhanced.{codec}"
    path.write_bytes(b"".join(recordings.message(row, ros1).data.tobytes() for row in rows))
    return path


def decode_h264(folder, rows):
    """Asserts that the packets of the rows are H.264, and returns the frames that ffmpeg decodes from them."""
    path = join_packets(folder, rows)
    assert ffmpeg.picture(path)["codec_name"] == "h264"
    return ffmpeg.frames(path)


def stamps_ns(rows, ros1=False):
    messages = (recordings.message(row, ros1) for row in rows)
    stamps = (message.header.stamp if hasattr(message, "header") else message.timestamp for message in messages)
    return [stamp.sec * 10**9 + stamp.nanosec for stamp in stamps]


def test_the_names_of_enhanced_topics_never_collide():
    existing_topics = {"/enhanced/image", "/image/enhanced/camera_info"}
    assert enhanced_topic_names(["/cam/raw", "/cam/rect", "/image", "/a/image"], existing_topics) == {
        "/cam/raw": "/cam/raw/enhanced/image",
        "/cam/rect": "/cam/rect/enhanced/image",
        "/image": "/image/enhanced_2/image",
        "/a/image": "/a/enhanced/image",
    }


@pytest.mark.parametrize(
    ("message_type", "codec", "label", "storage"),
    [
        (FOXGLOVE, "h264", "h264", "mcap"),
        (FOXGLOVE, "hevc", "h265", "db3"),
        (FOXGLOVE, "h264", "h264", "bag"),
        (FFMPEG, "h264", "libx264", "db3"),
        (FFMPEG, "hevc", "hevc;yuv420p;bgr8;rgb8", "mcap"),
        (COMPRESSED, "h264", "h264", "bag"),
        (COMPRESSED, "hevc", "", "db3"),
    ],
)
def test_video_gets_an_enhanced_topic_of_its_type_and_codec_from_the_first_key_frame_on(
    tmp_path, camera_stream, message_type, codec, label, storage
):
    ros1 = storage == "bag"
    suffix = ".bag" if ros1 else ""
    packets, raw_frames = camera_stream(codec)
    camera_rows = packet_rows(packets, message_type, label, ros1)[5:]  # The recording begins between key frames.
    decodable_rows = camera_rows[3:]
    info = recordings.info_row("/cam/camera_info", recordings.stamp(0), ros1)
    source = recordings.record(tmp_path / f"in{suffix}", [*camera_rows, info], storage)
    result = uw("run", source, tmp_path / f"out{suffix}", *HIGH_QUALITY)
    assert "12 of 15 frames enhanced" in result.out
    assert "3 of its frames" in result.err and "first key frame" in result.err

    written = recordings.read(tmp_path / f"out{suffix}")
    enhanced_rows = recordings.on(written, f"/cam/enhanced/image/{TRANSPORT_SUFFIXES[message_type]}")
    assert [row.data for row in recordings.on(written, camera_rows[0].topic)] == [row.data for row in camera_rows]
    assert len(recordings.on(written, "/cam/enhanced/camera_info")) == 12
    assert {row.type for row in enhanced_rows} == {message_type}
    assert stamps_ns(enhanced_rows, ros1) == stamps_ns(decodable_rows, ros1)
    assert [row.time for row in enhanced_rows] == [row.time for row in decodable_rows]
    messages = [recordings.message(row, ros1) for row in enhanced_rows]
    if message_type == FFMPEG:
        assert {(message.encoding, message.width, message.height) for message in messages} == {(label, 160, 120)}
        assert [message.flags for message in messages] == [number % 8 == 0 for number in range(12)]  # Key frames
    else:
        assert {message.format for message in messages} == {label}

    enhancer = Enhancer()
    expected = np.array([enhancer.process(raw_frames[n], recordings.stamp(n) / 1e9) for n in range(8, 20)])
    stream = join_packets(tmp_path, enhanced_rows, codec, ros1)
    assert ffmpeg.picture(stream)["codec_name"] == codec
    assert difference(ffmpeg.frames(stream), expected).mean() < 5
    assert difference(raw_frames[8:], expected).mean() > 15
    # A player can join the enhanced stream at the camera's next key frame.
    assert len(ffmpeg.frames(join_packets(tmp_path, enhanced_rows[8:], codec, ros1))) == 4


def test_video_can_replace_the_cameras_and_has_the_same_bytes_on_every_run(tmp_path, h264_packets):
    source = recordings.record(tmp_path / "in", packet_rows(h264_packets))
    for name in ("first", "second"):
        uw("run", source, tmp_path / name / "out", "--replace", *NO_ENHANCEMENT, *HIGH_QUALITY)
    assert snapshot(tmp_path / "first") == snapshot(tmp_path / "second")
    written = recordings.read(tmp_path / "first/out")
    assert {row.topic for row in written} == {"/cam/image_raw/foxglove"}
    assert difference(decode_h264(tmp_path, written), ffmpeg.dive()).mean() < 3


def test_b_frames_that_were_stamped_at_capture_keep_their_stamps(tmp_path):
    packets = ffmpeg.access_units(tmp_path, "h264", *B_FRAMES)
    displayed_frames = ffmpeg.probe(tmp_path / "camera.h264", "-show_entries", "frame=pkt_pos")["frames"]
    frame_numbers = np.argsort([int(frame["pkt_pos"]) for frame in displayed_frames]).tolist()  # Of each packet
    assert frame_numbers != sorted(frame_numbers)
    rows = []
    for arrival, (frame_number, packet) in enumerate(zip(frame_numbers, packets, strict=True)):
        row = recordings.packet_row("/video", FOXGLOVE, "h264", packet, recordings.stamp(frame_number))
        rows.append(row._replace(time=recordings.stamp(arrival)))
    uw("run", recordings.record(tmp_path / "in", rows), tmp_path / "out", *NO_ENHANCEMENT, *HIGH_QUALITY)
    enhanced_rows = recordings.on(recordings.read(tmp_path / "out"), "/enhanced/image/foxglove")
    assert stamps_ns(enhanced_rows) == [recordings.stamp(number) for number in range(20)]
    assert difference(decode_h264(tmp_path, enhanced_rows), ffmpeg.dive()).mean() < 3


def test_b_frames_that_were_stamped_on_arrival_pair_as_stereo_and_play_evenly(tmp_path, h264_packets):
    left_rows = packet_rows(ffmpeg.access_units(tmp_path, "h264", *B_FRAMES), base_topic="/left")
    source = recordings.record(tmp_path / "in", left_rows + packet_rows(h264_packets, base_topic="/right"))
    assert "20 pairs" in uw("run", source, tmp_path / "out").out
    uw("run", source, tmp_path / "out.mp4", "--topic", "/left/foxglove")
    np.testing.assert_allclose(ffmpeg.times(tmp_path / "out.mp4"), np.arange(20) / 20, atol=0.001)


def test_parameter_sets_in_a_message_of_their_own_are_no_frame_and_a_damaged_packet_costs_one(tmp_path, h264_packets):
    first, *others = h264_packets
    slice_start = first.index(IDR_SLICE_START)
    others[6] = b"garbage"  # Frame 7, the last before a key frame
    rows = packet_rows([first[:slice_start], first[slice_start:], *others])
    result = uw("run", recordings.record(tmp_path / "in", rows), tmp_path / "out", *NO_ENHANCEMENT, *HIGH_QUALITY)
    assert "19 of 20 frames" in result.out and "is damaged" in result.err
    enhanced_rows = recordings.on(recordings.read(tmp_path / "out"), ENHANCED_TOPIC)
    assert difference(decode_h264(tmp_path, enhanced_rows), np.delete(ffmpeg.dive(), 7, axis=0)).mean() < 3


def test_an_unsupported_codec_is_named(tmp_path):
    source = recordings.record(tmp_path / "in", packet_rows([b"\x82\x49\x83\x42"] * 2, label="mystery"))
    assert "'mystery' cannot be read" in refused("run", source, tmp_path / "out")


def test_an_excerpt_that_starts_between_key_frames_has_all_its_frames(tmp_path, h264_packets):
    source = recordings.record(tmp_path / "in", packet_rows(h264_packets))
    flags = "--start", 0.55, "--end", 0.9, *NO_ENHANCEMENT, *HIGH_QUALITY
    expected = ffmpeg.dive()[11:18]
    assert not uw("run", source, tmp_path / "out", *flags).err
    enhanced_rows = recordings.on(recordings.read(tmp_path / "out"), ENHANCED_TOPIC)
    assert difference(decode_h264(tmp_path, enhanced_rows), expected).mean() < 3
    uw("run", source, tmp_path / "out.mp4", *flags)
    assert difference(ffmpeg.frames(tmp_path / "out.mp4"), expected).mean() < 3
