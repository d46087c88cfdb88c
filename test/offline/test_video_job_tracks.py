"""`uw-enhance run` from a video to a video: its sound, subtitles and tags.

`ffmpeg.film` encodes two seconds of video.
"""

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.command import refused, uw
from support.ffmpeg import X264

TONE = "sine=frequency=440:duration=2"
# The same three cues in two formats
ASS = (
    "[Script Info]\r\nScriptType: v4.00+\r\n\r\n"
    "[Events]\r\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\r\n"
    "Dialogue: 0,0:00:00.00,0:00:00.50,Default,,0,0,0,,12 m\r\n"
    "Dialogue: 0,0:00:00.80,0:00:01.20,Default,,0,0,0,,13 m, 4 °C\r\n"
    "Dialogue: 0,0:00:01.50,0:00:02.00,Default,,0,0,0,,14 m\r\n"
)
SRT = (
    "1\n00:00:00,000 --> 00:00:00,500\n12 m\n\n"
    "2\n00:00:00,800 --> 00:00:01,200\n13 m\n4 °C\n\n"
    "3\n00:00:01,500 --> 00:00:02,000\n14 m\n"
)


def sound_packets(path):
    """Returns the times of the sound's packets, in seconds from the first frame, and their digests."""
    times, digests = zip(*ffmpeg.packets(path, "a"), strict=True)
    return np.array(times) - ffmpeg.times(path)[0], digests


@pytest.mark.parametrize(("input_suffix", "output_suffix"), [(".mp4", ".mp4"), (".mov", ".mkv"), (".mkv", ".mp4")])
def test_sound_is_copied_in_sync_and_the_tags_are_kept(tmp_path, input_suffix, output_suffix):
    tags = "-metadata", "creation_time=2024-05-06T07:08:09Z", "-metadata", "title=Épave"
    late_french_sound = "-c:a", "aac", "-af", "asetpts=PTS+0.5/TB", "-metadata:s:a", "language=fra"
    clip = ffmpeg.film(tmp_path / f"in{input_suffix}", *X264, *tags, *late_french_sound, sound=TONE)
    output = tmp_path / f"out{output_suffix}"
    uw("run", clip, output)
    input_times, input_digests = sound_packets(clip)
    output_times, output_digests = sound_packets(output)
    assert output_digests == input_digests
    np.testing.assert_allclose(output_times, input_times, atol=0.002)
    probed = ffmpeg.probe(output)
    assert probed["format"]["tags"]["creation_time"] == "2024-05-06T07:08:09.000000Z"
    assert probed["format"]["tags"]["title"] == "Épave"
    assert probed["streams"][1]["tags"]["language"] == "fra"


@pytest.mark.parametrize(
    ("codec", "output_name"), [("pcm_mulaw", "out.mp4"), ("pcm_s16le", "out.mov"), ("pcm_s16le", "out.avi")]
)
def test_sound_that_the_container_cannot_hold_is_converted_and_stays_in_sync(tmp_path, codec, output_name):
    """An MP4 cannot hold this codec, and the other two cannot hold a gap in uncompressed sound."""
    beep_after_one_second = "aevalsrc='gte(t,1)*sin(3000*t)':duration=2:sample_rate=48000"
    gap = "-af", "aselect='not(between(t,0.3,0.7))'"
    clip = ffmpeg.film(tmp_path / "in.mkv", *X264, "-c:a", codec, *gap, sound=beep_after_one_second)
    assert "converted to AAC" in uw("run", clip, tmp_path / output_name).out
    samples = np.frombuffer(ffmpeg.ffmpeg("-i", tmp_path / output_name, "-f", "f32le", "-ar", 48000, "-"), np.float32)
    beep_start_s = np.argmax(np.abs(samples) > 0.3) / 48000
    assert beep_start_s == pytest.approx(1, abs=0.03)


def test_an_avi_with_adpcm_keeps_the_length_of_its_sound(tmp_path):
    def sound_length_ms(path):
        return len(ffmpeg.ffmpeg("-i", path, "-f", "u8", "-ar", 1000, "-"))

    clip = ffmpeg.film(tmp_path / "in.avi", "-c:v", "mjpeg", "-c:a", "adpcm_ima_wav", "-ar", 48000, sound=TONE)
    uw("run", clip, tmp_path / "out.avi")
    assert sound_length_ms(tmp_path / "out.avi") == pytest.approx(sound_length_ms(clip), abs=50)


def test_a_phones_video_keeps_its_location(tmp_path):
    key = "com.apple.quicktime.location.ISO6709"
    clip = ffmpeg.film(tmp_path / "in.mov", *X264, "-metadata", f"{key}=+60.4+005.3/", "-movflags", "use_metadata_tags")
    uw("run", clip, tmp_path / "out.mov")
    assert ffmpeg.probe(tmp_path / "out.mov")["format"]["tags"][key] == "+60.4+005.3/"


@pytest.mark.parametrize(
    ("suffix", "text"),
    [(".ass", ASS), (".SRT", SRT), (".srt", SRT.replace("\n", "\r"))],
    ids=["ASS", "SRT", "SRT with carriage returns"],
)
def test_a_subtitle_file_goes_beside_the_output_and_stays_in_sync_with_an_excerpt(tmp_path, suffix, text):
    clip = ffmpeg.film(tmp_path / "dive.mkv", *X264)
    clip.with_suffix(suffix).write_bytes(text.encode())
    uw("run", clip, tmp_path / "whole.mp4")
    assert (tmp_path / f"whole{suffix}").read_bytes() == text.encode()

    uw("run", clip, tmp_path / "excerpt.mp4", "--start", 1, "--end", 1.8)
    cues = ffmpeg.probe(tmp_path / f"excerpt{suffix}", "-show_entries", "packet=pts_time,duration_time")["packets"]
    assert [(float(cue["pts_time"]), float(cue["duration_time"])) for cue in cues] == [(0, 0.2), (0.5, 0.3)]
    assert "4 °C" in (tmp_path / f"excerpt{suffix}").read_text("utf-8")

    # Videos of one stem share a subtitle file. That is fine only if its content would not change.
    uw("run", clip, tmp_path / "dive.mp4")
    assert "would change the input" in refused("run", clip, tmp_path / "dive.mov", "--start", 1, "--force")
    assert "--force" in refused("run", clip, tmp_path / "excerpt.mov")
    assert clip.with_suffix(suffix).read_bytes() == text.encode()


def test_a_subtitle_track_is_copied_or_else_named_as_left_out(tmp_path):
    (tmp_path / "cues.srt").write_text(SRT, "utf-8")
    clip = tmp_path / "in.mkv"
    ffmpeg.ffmpeg("-i", ffmpeg.film(tmp_path / "plain.mkv", *X264), "-i", tmp_path / "cues.srt", "-c", "copy", clip)
    uw("run", clip, tmp_path / "out.mkv")
    assert ffmpeg.packets(tmp_path / "out.mkv", "s") == ffmpeg.packets(clip, "s")
    assert "subtitle track" in uw("run", clip, tmp_path / "out.mp4").out
