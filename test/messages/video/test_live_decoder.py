"""A live stream is decoded without delay, and no frame passes as intact after a late start or a lost packet.

The streams have 20 frames and a key frame every 8, unless a test says otherwise.
"""

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.pictures import difference
from uw_enhance_ros.messages.fields import Header, VideoFrame, VideoPacket
from uw_enhance_ros.messages.video.continuity import ContinuityChecker
from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

IDR_SLICE_START = b"\0\0\1\x65"
for_each_codec = pytest.mark.parametrize("codec", ["h264", "hevc"])


def header_of(index):
    return Header(sec=index + 1, frame_id=b"camera")


def decode(access_units, codec, indices):
    """Decode the access units with these indices. Return the frame or the error for each, by its index."""
    decoder = LiveDecoder()
    results = {}
    for index in indices:
        results.update(decoder.decode(VideoPacket(header_of(index), codec, access_units[index]), index))
    return results


def intact_indices(results):
    return [index for index, result in results.items() if isinstance(result, VideoFrame) and not result.damaged]


@for_each_codec
def test_each_frame_comes_at_once_with_its_packets_header(tmp_path, codec):
    results = decode(ffmpeg.access_units(tmp_path, codec), codec, range(20))
    assert intact_indices(results) == list(range(20))
    for (index, frame), expected in zip(results.items(), ffmpeg.frames(tmp_path / f"camera.{codec}"), strict=True):
        assert frame.header == header_of(index)
        assert difference(frame.pixels, expected).mean() < 1.5


@for_each_codec
def test_a_late_start_waits_for_a_key_frame(tmp_path, codec):
    results = decode(ffmpeg.access_units(tmp_path, codec), codec, range(3, 20))
    assert intact_indices(results) == list(range(8, 20))
    assert all("joined midway" in str(results[index]) for index in range(3, 8))


@for_each_codec
@pytest.mark.parametrize("lost", [{2}, {6}, {8}, {5, 6, 7, 8, 9}], ids=str)
def test_no_frame_between_a_loss_and_the_next_key_frame_passes_as_intact(tmp_path, codec, lost):
    access_units = ffmpeg.access_units(tmp_path, codec)
    received = [index for index in range(20) if index not in lost]
    results = decode(access_units, codec, received)
    assert sorted(results) == received

    next_key_frame = max(lost) // 8 * 8 + 8
    assert intact_indices(results) == [*range(min(lost)), *range(next_key_frame, 20)]
    without_loss = decode(access_units, codec, range(20))
    for index in intact_indices(results):
        np.testing.assert_array_equal(results[index].pixels, without_loss[index].pixels)


@for_each_codec
def test_each_packet_after_a_lost_key_frame_gets_its_result_at_once_although_ffmpeg_withholds_frames(tmp_path, codec):
    access_units = ffmpeg.access_units(tmp_path, codec, "-g", "30", frames=ffmpeg.dive(50))
    decoder = LiveDecoder()
    for index in (*range(30), *range(31, 50)):
        results = decoder.decode(VideoPacket(header_of(index), codec, access_units[index]), index)
        assert [tag for tag, _ in results] == [index]


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("h264", "-bf 3 -g 40"),
        ("h264", "-profile:v baseline -g 40 -slices 4"),
        ("h264", "-x264-params cqm=jvt:interlaced=1"),
        ("h264", "-pix_fmt yuv444p"),
        ("h264", "-x264-params intra-refresh=1"),
        ("hevc", "-x265-params log-level=none:bframes=3:temporal-layers=1"),
        ("hevc", "-x265-params log-level=none:bframes=0:open-gop=1:slices=2"),
    ],
)
def test_no_loss_is_reported_in_a_complete_stream_whatever_the_encoders_settings(tmp_path, codec, options):
    access_units = ffmpeg.access_units(tmp_path, codec, *options.split())
    continuity = ContinuityChecker()
    assert all(continuity.follows(unit, codec) for unit in access_units)
    assert continuity.sps

    results = decode(access_units, codec, range(20))
    assert intact_indices(results) == list(results)
    assert len(results) >= 17  # With B frames, the decoder still holds the last ones.


def test_a_stream_with_periodic_intra_refresh_recovers_without_a_key_frame(tmp_path):
    access_units = ffmpeg.access_units(tmp_path, "h264", "-x264-params", "intra-refresh=1", frames=ffmpeg.dive(40))
    intact = intact_indices(decode(access_units, "h264", [index for index in range(40) if index != 10]))
    assert 11 not in intact
    assert intact[-8:] == list(range(32, 40))


@for_each_codec
def test_the_delay_of_b_frames_ends_when_the_camera_stops_using_them(tmp_path, codec):
    b_frames = ("-bf", "3") if codec == "h264" else ("-x265-params", "log-level=none:bframes=3")
    access_units = ffmpeg.access_units(tmp_path, codec, *b_frames) + ffmpeg.access_units(tmp_path, codec)
    assert sorted(intact_indices(decode(access_units, codec, range(40)))) == list(range(40))


def test_a_key_frame_without_parameter_sets_gets_advice_to_repeat_them(tmp_path):
    access_units = ffmpeg.access_units(tmp_path, "h264")
    access_units[8] = access_units[8][access_units[8].index(IDR_SLICE_START) :]
    results = decode(access_units, "h264", range(8, 20))
    assert "repeat its SPS and PPS" in str(results[8])
    assert intact_indices(results) == [16, 17, 18, 19]


@pytest.mark.parametrize("stray", [10, 11], ids=["repeated", "odd picture order count"])
def test_one_stray_packet_does_not_mark_a_stream_that_counts_in_twos_as_damaged_for_good(tmp_path, stray):
    access_units = ffmpeg.access_units(tmp_path, "hevc", "-g", "200", frames=ffmpeg.dive(100))
    indices = [*range(0, 12, 2), stray, *range(12, 100, 2)]  # Every second frame has a picture order count in twos.
    continuity = ContinuityChecker()
    follows = [continuity.follows(access_units[index], "hevc") for index in indices]
    assert all(follows[:6])
    assert not all(follows)
    assert all(follows[-10:])
