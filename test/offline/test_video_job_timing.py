"""`uw-enhance run` from a video to a video: the times of the frames, and excerpts by --start and --end.

Unless a test gives other frames, `ffmpeg.film` encodes 20 of them at 10 Hz.
"""

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.command import NO_ENHANCEMENT, read_table, refused, uw
from support.ffmpeg import X264

# The name of an input, and the expression for ffmpeg's setpts filter that gives frame N its time
UNEVEN_TIMES = {
    "a dropout of 20 s": ("in.mkv", "PTS+gte(N,8)*20/TB"),
    "a falling frame rate": ("in.mp4", "(N+N*N/9)/10/TB"),
    "a last frame after 120 s": ("in.ts", "PTS+gte(N,19)*120/TB"),
}


def assert_evenly_timed(path, rate=10):
    np.testing.assert_allclose(ffmpeg.times(path), np.arange(20) / rate, atol=0.001)


@pytest.fixture(scope="module", params=UNEVEN_TIMES)
def uneven_clip(request, tmp_path_factory):
    """Returns a clip, and the times of its frames in seconds from the first."""
    name, expression = UNEVEN_TIMES[request.param]
    options = "-vf", f"settb=1/1000,setpts='{expression}'", "-vsync", "passthrough", "-enc_time_base", "1/1000"
    clip = ffmpeg.film(tmp_path_factory.mktemp("input") / name, *X264, *options)
    times = ffmpeg.times(clip)
    return clip, times - times[0]


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_every_frame_keeps_its_time_in_the_video_and_in_the_table(tmp_path, uneven_clip, suffix):
    clip, expected = uneven_clip
    output = tmp_path / f"out{suffix}"
    assert not uw("run", clip, output, "--metrics", tmp_path / "m.csv").err
    np.testing.assert_allclose(ffmpeg.times(output), expected, atol=0.003)
    np.testing.assert_allclose([float(row["stamp"]) for row in read_table(tmp_path / "m.csv")], expected, atol=0.001)


@pytest.mark.parametrize("name", ["in.avi", "in.h264"])
def test_b_frames_in_a_file_without_presentation_times_get_even_times(tmp_path, name):
    clip = ffmpeg.film(tmp_path / name, *X264, "-bf", 3)
    assert not uw("run", clip, tmp_path / "out.mp4", *NO_ENHANCEMENT).err
    assert_evenly_timed(tmp_path / "out.mp4")


def test_the_33_bit_clock_of_mpeg_ts_may_wrap_around(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.ts", *X264, "-output_ts_offset", 95441)  # It wraps at 95443.7 s.
    uw("run", clip, tmp_path / "out.mp4")
    assert_evenly_timed(tmp_path / "out.mp4")


def test_a_single_wrong_timestamp_is_corrected(tmp_path):
    delay_frame_7_by_a_minute = r"setts=pts=if(eq(N\,7)\,PTS+60*90000\,PTS):dts=DTS"
    clip = ffmpeg.film(tmp_path / "in.ts", *X264, "-bf", 0, "-bsf:v", delay_frame_7_by_a_minute)
    uw("run", clip, tmp_path / "out.mp4")
    assert_evenly_timed(tmp_path / "out.mp4")


def test_a_time_lapse_keeps_its_long_intervals(tmp_path):
    uw("run", ffmpeg.film(tmp_path / "in.mkv", *X264, rate=0.5), tmp_path / "out.mp4")
    assert_evenly_timed(tmp_path / "out.mp4", rate=0.5)


def test_concatenated_recordings_of_five_frames_each_play_evenly(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.ts", *X264, "-frames:v", 5)
    clip.write_bytes(4 * clip.read_bytes())
    uw("run", clip, tmp_path / "out.mp4")
    assert_evenly_timed(tmp_path / "out.mp4")


def test_concatenated_recordings_play_one_after_the_other_with_their_sound(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.ts", *X264, sound="sine=duration=2")
    clip.write_bytes(3 * clip.read_bytes())
    uw("run", clip, tmp_path / "out.mkv")
    frame_times = ffmpeg.times(tmp_path / "out.mkv")
    intervals = np.diff(frame_times)
    assert len(frame_times) == 60
    assert intervals.min() > 0.05 and intervals.max() < 0.2
    assert ffmpeg.times(tmp_path / "out.mkv", "a")[-1] == pytest.approx(frame_times[-1], abs=0.15)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.avi"])
def test_an_excerpt_has_exactly_its_frames_its_sound_and_its_date(tmp_path, name):
    grey_levels = (np.arange(100) * 10 % 230).astype(np.uint8)  # They tell neighbouring frames apart.
    frames = np.broadcast_to(grey_levels[:, None, None, None], (100, 48, 64, 3))
    options = *X264, "-g", 25, "-qp", 4, "-c:a", "aac", "-metadata", "creation_time=2024-05-06T07:08:09Z"
    clip = ffmpeg.film(tmp_path / name, *options, frames=frames, sound="sine=duration=10")
    output = tmp_path / "out.mp4"
    assert not uw("run", clip, output, "--start", "0:06", "--end", "7.5", "--crf", 4, *NO_ENHANCEMENT).err

    expected_levels = ffmpeg.frames(clip)[60:75].mean(axis=(1, 2, 3))
    np.testing.assert_allclose(ffmpeg.frames(output).mean(axis=(1, 2, 3)), expected_levels, atol=2)
    sound_times = [seconds for seconds, _ in ffmpeg.packets(output, "a")]
    assert ffmpeg.times(output)[0] < 0.05 and sound_times[0] < 0.05
    assert sound_times[-1] == pytest.approx(1.5, abs=0.05)
    if name in ("in.mp4", "in.mkv"):  # The others store no date.
        assert "07:08:15" in ffmpeg.probe(output)["format"]["tags"]["creation_time"]

    assert "lasts 10." in refused("run", clip, tmp_path / "beyond.mp4", "--start", "1:00")
    assert not (tmp_path / "beyond.mp4").exists()
