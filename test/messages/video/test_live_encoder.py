"""The pilot's stream keeps to its bit rate and key frame interval, however the camera's frame rate varies."""

import itertools

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.pictures import difference, murky, noise
from uw_enhance_ros.messages.fields import Header, VideoPacket
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.live_decoder import LiveDecoder
from uw_enhance_ros.messages.video.live_encoder import LiveEncoder


def dive_frames():
    return ffmpeg.dive(40, (320, 240))


def noisy_frames():
    """Make frames that would use up any bit rate."""
    return [noise(120, 160, 3, seed=seed) // 4 + murky() // 2 for seed in range(9)]


def encode(frames, times, bitrate, encoder=None):
    """Play the frames forwards and backwards at these times. Return each one's access unit, or no bytes if dropped."""
    encoder = encoder or LiveEncoder()
    endless_frames = itertools.cycle([*frames, *frames[::-1]])
    return [encoder.encode(next(endless_frames), seconds, bitrate) for seconds in times]


def bits_in(access_units):
    return 8 * sum(map(len, access_units))


def is_key_frame(access_unit):
    return bitstream.classify(access_unit, bitstream.Codec.H264).is_random_access_point


# At a low frame rate x264's buffer holds few frames, so bits that a frame leaves unused are lost. How many depends on
# the number of x264's threads and on their timing: at 10 Hz, the stream takes 0.87 to 0.92 of the bit rate.
@pytest.mark.parametrize(("frame_rate", "min_fraction"), [(4, 0.5), (10, 0.8), (30, 0.9), (60, 0.9)])
def test_the_bit_rate_and_the_key_frame_interval_hold_at_any_frame_rate(frame_rate, min_fraction):
    times = np.cumsum(np.random.RandomState(0).uniform(0.7, 1.3, 8 * frame_rate)) / frame_rate
    bitrate = 8000 * frame_rate
    access_units = encode(dive_frames(), times, bitrate)
    assert all(access_units)
    assert min_fraction < bits_in(access_units) / times[-1] / bitrate < 1.1

    key_frame_times = times[list(map(is_key_frame, access_units))]
    assert np.diff(key_frame_times).max() < 0.75
    assert len(key_frame_times) < 22


@pytest.mark.parametrize("gaps", [[0.3], [0.7], [1.4], [9], [0.001, 0.001, 0.098] * 30], ids=lambda gaps: str(gaps[:3]))
def test_no_frame_is_dropped_after_a_dropout_or_in_bursts(gaps):
    steady = [1 / 30] * 90
    access_units = encode(noisy_frames(), np.cumsum(steady + gaps + steady), bitrate=300_000)
    assert all(access_units)
    bitrate_of_last_two_seconds = bits_in(access_units[-60:]) / 2
    assert 0.85 < bitrate_of_last_two_seconds / 300_000 < 1.15


@pytest.mark.parametrize("initial_rate", [1, 5, 15])
def test_a_camera_that_speeds_up_is_soon_followed_and_the_bit_rate_is_not_blamed(initial_rate):
    encoder = LiveEncoder()
    times = np.cumsum([1 / initial_rate] * 3 * initial_rate + [1 / 30] * 150)
    access_units = []
    for frame, seconds in zip(itertools.cycle(noisy_frames()), times):
        access_units.append(encoder.encode(frame, seconds, bitrate=300_000))
        assert not encoder.is_starved(seconds)
    assert all(access_units[-90:])


def test_a_viewer_can_start_at_a_later_key_frame_and_sees_the_right_colours(tmp_path):
    access_units = encode(dive_frames(), np.arange(40) / 30, bitrate=2_000_000)
    start = next(index for index in range(1, 40) if is_key_frame(access_units[index]))
    received = tmp_path / "late.h264"
    received.write_bytes(b"".join(access_units[start:]))
    assert difference(ffmpeg.frames(received), dive_frames()[start:]).mean() < 2.5
    stream = ffmpeg.picture(received)
    assert stream["profile"] == "Constrained Baseline"
    assert stream["has_b_frames"] == 0


def test_frames_that_cannot_fit_are_dropped_and_the_bit_rate_holds():
    encoder = LiveEncoder()
    bitrate, duration_s = 50_000, 8
    access_units = encode([murky(1920, 1080)], np.arange(30 * duration_s) / 30, bitrate, encoder)
    assert not all(access_units)
    assert any(access_units[-30:])
    assert encoder.is_starved(duration_s)
    # The last key frame may still be on its way, so one of the largest size is not counted.
    seconds_to_send = [8 * len(unit) / bitrate for unit in access_units]
    assert sum(seconds_to_send) - max(seconds_to_send) < 1.1 * duration_s + 0.5


def test_the_size_and_the_channels_may_change_at_any_frame():
    frames = [murky(), murky(161, 121), murky()[..., 1].copy(), noise(1, 1, 3), murky(320, 240)]
    access_units = encode(frames, np.arange(5) / 30, bitrate=2_000_000)
    decoder = LiveDecoder()
    decoded = [frame for unit in access_units for _, frame in decoder.decode(VideoPacket(Header(), "h264", unit), None)]
    assert not any(frame.damaged for frame in decoded)
    assert [frame.pixels.shape[:2] for frame in decoded] == [(120, 160), (122, 162), (120, 160), (2, 2), (240, 320)]


def test_the_parameter_sets_depend_on_nothing_but_the_size():
    """A recorder such as matroskamux ends when they change."""
    encoder, frames = LiveEncoder(), itertools.cycle(dive_frames())
    found, seconds = set(), 0.0
    for frame_rate, bitrate, limit in [
        (30, 2_000_000, 0),
        (27, 2_000_000, 0),
        (5, 50_000, 5),
        (120, 10**8, 0),
        (30, 0, 0),
    ]:
        for _ in range(2 * frame_rate):
            seconds += 1 / frame_rate
            access_unit = encoder.encode(next(frames), seconds, bitrate, limit)
            found.add(bitstream.parameter_sets(access_unit, bitstream.Codec.H264))
    assert len(found - {b""}) == 1


def test_a_bit_rate_of_0_grows_with_the_number_of_pixels():
    def measured_bitrate(width, height):
        frames = [noise(height, width, 3, seed=seed) // 16 + murky(width, height) for seed in range(5)]
        return bits_in(encode(frames, np.arange(90) / 30, 0)[30:]) / 2

    assert measured_bitrate(480, 360) == pytest.approx(7.5 * 480 * 360, rel=0.15)
    assert measured_bitrate(960, 540) == pytest.approx(7.5 * 960 * 540, rel=0.15)
