"""Decoding a stream that is joined late or loses packets, and encoding one within a bit rate."""

import itertools

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.pictures import difference, murky, noise
from uw_enhance_ros.messages.fields import Header, VideoFrame, VideoPacket
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.continuity import ContinuityChecker
from uw_enhance_ros.messages.video.live_decoder import LiveDecoder
from uw_enhance_ros.messages.video.live_encoder import LiveEncoder

CODECS = pytest.mark.parametrize("codec", ["h264", "hevc"])


def decoded(units, codec, numbers):
    decoder = LiveDecoder()
    packets = ((VideoPacket(Header(n + 1, 0, b"eye"), codec, units[n]), n) for n in numbers)
    return dict(result for packet, n in packets for result in decoder.decode(packet, n))


def sound(results):
    return [n for n, result in results.items() if isinstance(result, VideoFrame) and not result.damaged]


@CODECS
def test_each_frame_comes_at_once_with_its_packets_header(tmp_path, codec):
    results = decoded(ffmpeg.access_units(tmp_path, codec), codec, range(20))
    assert sound(results) == list(range(20))
    for (number, frame), expected in zip(results.items(), ffmpeg.frames(tmp_path / f"camera.{codec}"), strict=True):
        assert frame.header == Header(number + 1, 0, b"eye") and difference(frame.pixels, expected).mean() < 1.5


@CODECS
def test_a_late_start_waits_for_a_key_frame(tmp_path, codec):
    results = decoded(ffmpeg.access_units(tmp_path, codec), codec, range(3, 20))
    assert sound(results) == list(range(8, 20)) and all("joined midway" in str(results[n]) for n in range(3, 8))


@CODECS
@pytest.mark.parametrize("gone", [{2}, {6}, {8}, {5, 6, 7, 8, 9}], ids=str)
def test_no_frame_between_a_loss_and_the_next_key_frame_passes_as_sound(tmp_path, codec, gone):
    units, numbers = ffmpeg.access_units(tmp_path, codec), [n for n in range(20) if n not in gone]
    results, whole = decoded(units, codec, numbers), decoded(units, codec, range(20))
    assert sorted(results) == numbers
    assert sound(results) == [*range(min(gone)), *range(max(gone) // 8 * 8 + 8, 20)]
    assert all(np.array_equal(results[n].pixels, whole[n].pixels) for n in sound(results))


@CODECS
def test_frames_that_are_withheld_after_a_lost_key_frame_are_accounted_for_though_the_camera_stops(tmp_path, codec):
    units, decoder = ffmpeg.access_units(tmp_path, codec, "-g", "30", frames=ffmpeg.dive(50)), LiveDecoder()
    for number in (*range(30), *range(31, 50)):
        assert [tag for tag, _ in decoder.decode(VideoPacket(Header(number), codec, units[number]), number)] == [number]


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
def test_a_whole_stream_of_any_make_raises_no_alarm(tmp_path, codec, options):
    units, continuity = ffmpeg.access_units(tmp_path, codec, *options.split()), ContinuityChecker()
    assert all(continuity.follows(unit, codec) for unit in units) and continuity.sps
    results = decoded(units, codec, range(20))
    assert len(sound(results)) == len(results) >= 17


def test_a_camera_that_refreshes_in_stripes_heals_without_a_key_frame(tmp_path):
    units = ffmpeg.access_units(tmp_path, "h264", "-x264-params", "intra-refresh=1", frames=ffmpeg.dive(40))
    healthy = sound(decoded(units, "h264", [n for n in range(40) if n != 10]))
    assert 11 not in healthy and healthy[-8:] == list(range(32, 40))


@CODECS
def test_a_camera_that_gives_up_b_frames_loses_their_delay(tmp_path, codec):
    options = ("-bf", "3") if codec == "h264" else ("-x265-params", "log-level=none:bframes=3")
    units = ffmpeg.access_units(tmp_path, codec, *options) + ffmpeg.access_units(tmp_path, codec)
    assert sorted(sound(decoded(units, codec, range(40)))) == list(range(40))


def test_key_frames_without_parameter_sets_get_their_own_cure(tmp_path):
    units = ffmpeg.access_units(tmp_path, "h264")
    units[8] = units[8][units[8].index(b"\0\0\1\x65") :]
    results = decoded(units, "h264", range(8, 20))
    assert "repeat its SPS and PPS" in str(results[8]) and sound(results) == [16, 17, 18, 19]


def encoded(times, bitrate, frames=None, encoder=None):
    frames = ffmpeg.dive(40, (320, 240)) if frames is None else frames
    encoder, there_and_back = encoder or LiveEncoder(), itertools.cycle([*frames, *frames[::-1]])
    return [encoder.encode(next(there_and_back), seconds, bitrate) for seconds in times]


@pytest.mark.parametrize("pace", [4, 10, 30, 60])
def test_the_bit_rate_and_the_key_frames_go_by_time_at_any_pace(pace):
    times = np.cumsum(np.random.RandomState(0).uniform(0.7, 1.3, 8 * pace)) / pace
    units = encoded(times, bitrate := 8000 * pace)
    spent = 8 * sum(map(len, units)) / times[-1] / bitrate
    assert all(units) and (0.9 if pace > 4 else 0.5) < spent < 1.1  # At 4 Hz no frame may save for the next.
    keys = [
        seconds
        for seconds, unit in zip(times, units, strict=True)
        if bitstream.classify(unit, "h264").is_random_access_point
    ]
    assert np.diff(keys).max() < 0.75 and len(keys) < 22


def busy():
    return [noise(120, 160, 3, seed=seed) // 4 + murky() // 2 for seed in range(9)]


@pytest.mark.parametrize("gaps", [[0.3], [0.7], [1.4], [9], [0.001, 0.001, 0.098] * 30], ids=lambda gaps: str(gaps[:3]))
def test_a_dropout_or_bursts_cost_no_frame(gaps):
    units = encoded(np.cumsum([1 / 30] * 90 + gaps + [1 / 30] * 90), 300_000, busy())
    assert all(units) and 0.85 < 8 * sum(map(len, units[-60:])) / 2 / 300_000 < 1.15


@pytest.mark.parametrize("slow", [1, 5, 15])
def test_a_camera_that_speeds_up_is_soon_followed_and_raises_no_alarm(slow):
    encoder, frames, sent = LiveEncoder(), busy(), []
    for number, seconds in enumerate(np.cumsum([1 / slow] * 3 * slow + [1 / 30] * 150)):
        sent.append(encoder.encode(frames[number % 9], seconds, 300_000))
        assert not encoder.is_starved(seconds)
    assert all(sent[-90:])


def test_a_viewer_can_start_at_any_key_frame_and_sees_the_right_colours(tmp_path):
    units = encoded(np.arange(40) / 30, 2_000_000)
    first = next(n for n in range(1, 40) if bitstream.classify(units[n], "h264").is_random_access_point)
    (path := tmp_path / "late.h264").write_bytes(b"".join(units[first:]))
    assert difference(ffmpeg.frames(path), ffmpeg.dive(40, (320, 240))[first:]).mean() < 2.5
    assert (ffmpeg.picture(path)["profile"], ffmpeg.picture(path)["has_b_frames"]) == ("Constrained Baseline", 0)


def test_frames_that_cannot_fit_are_left_out_and_the_bit_rate_holds():
    encoder = LiveEncoder()
    units = encoded(np.arange(240) / 30, 50_000, [murky(1920, 1080)], encoder)
    assert not all(units) and any(units[-30:]) and encoder.is_starved(8)
    sizes = [8 * len(unit) / 50_000 for unit in units]  # In seconds. The last key frame is not yet paid for.
    assert sum(sizes) - max(sizes) < 1.1 * 8 + 0.5


def test_size_and_channels_may_change_at_any_frame():
    frames = [murky(), murky(161, 121), murky()[..., 1].copy(), noise(1, 1, 3), murky(320, 240)]
    results = decoded(encoded(np.arange(5) / 30, 2_000_000, frames), "h264", range(5))
    shapes = [results[n].pixels.shape[:2] for n in sound(results)]
    assert shapes == [(120, 160), (122, 162), (120, 160), (2, 2), (240, 320)]
