"""`uw-enhance run` on videos that are damaged or unusual, and on files that only look like videos.

Unless a test gives other frames, `ffmpeg.film` encodes 20 of them at 10 Hz.
"""

import functools
import random
import re
import socket

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.command import refused, snapshot, uw
from support.damage import damaged
from support.ffmpeg import X264
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

# ffmpeg's options for each input, chosen so that a part of the file can be read without the rest
ENCODER_OPTIONS = {
    "in.mp4": (*X264, "-movflags", "+faststart"),
    "in.mkv": (*X264, "-cluster_time_limit", 500),
    "in.avi": ("-c:v", "mjpeg"),
    "in.ts": X264,
}
PLAYLISTS = {
    "ffconcat": "ffconcat version 1.0\nfile other.ts\n",
    "HLS with a path": "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{folder}/other.ts\n#EXT-X-ENDLIST\n",
    "HLS with a URL": (
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nhttp://127.0.0.1:{port}/other.ts\n#EXT-X-ENDLIST\n"
    ),
}


@pytest.fixture(scope="module")
def intact_video(tmp_path_factory):
    """Gives a function that returns the content of an input with 60 frames. Each input is encoded once."""

    @functools.cache
    def encode(name):
        path = tmp_path_factory.mktemp("input") / name
        return ffmpeg.film(path, *ENCODER_OPTIONS[name], "-g", 10, frames=ffmpeg.dive(60)).read_bytes()

    return encode


def reported_losses(warnings):
    return int(re.search(r"(\d+) frames could not be decoded", warnings)[1])


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.avi"])
def test_a_truncated_video_gives_all_frames_that_are_left_and_counts_the_others(tmp_path, intact_video, name):
    content = intact_video(name)
    clip = tmp_path / name
    clip.write_bytes(content[: len(content) * 2 // 3])
    warnings = uw("run", clip, tmp_path / "out.mp4").err
    frame_count = len(ffmpeg.times(tmp_path / "out.mp4"))
    assert frame_count >= len(ffmpeg.times(clip)) > 25
    assert reported_losses(warnings) == pytest.approx(60 - frame_count, abs=3)


@pytest.mark.parametrize("name", ENCODER_OPTIONS)
def test_the_frames_after_a_zeroed_stretch_keep_their_times(tmp_path, intact_video, name):
    content = bytearray(intact_video(name))
    start, end = len(content) * 2 // 5, len(content) * 3 // 5
    content[start:end] = bytes(end - start)
    clip = tmp_path / name
    clip.write_bytes(content)
    warnings = uw("run", clip, tmp_path / "out.mp4").err
    times = ffmpeg.times(tmp_path / "out.mp4")
    assert len(times) >= len(ffmpeg.times(clip)) > 30
    assert reported_losses(warnings) == pytest.approx(60 - len(times), abs=4)
    if name != "in.avi":  # Its frames have no timestamps.
        assert times[-1] == pytest.approx(5.9)
    assert clip.read_bytes() == content


@pytest.mark.parametrize("name", ENCODER_OPTIONS)
def test_random_damage_gives_an_output_or_an_explained_error(tmp_path, name):
    clip = tmp_path / name
    output = tmp_path / "out.mp4"
    ffmpeg.film(clip, *ENCODER_OPTIONS[name], frames=ffmpeg.dive(8, (64, 48)), sound="sine=duration=0.8")
    intact = clip.read_bytes()
    generator = random.Random(0)
    output_count = 0
    for _ in range(15):
        clip.write_bytes(damaged(intact, generator))
        try:
            run(Job(clip, output, {"method": "gray_world"}))
        except MediaError:
            assert list(snapshot(tmp_path)) == [name]
        else:
            output.unlink()
            output_count += 1
    assert output_count > 0


@pytest.mark.parametrize("output_name", ["out.mov", "out.mkv"])
def test_sound_with_a_damaged_header_is_left_out_and_the_output_opens(tmp_path, output_name):
    clip = ffmpeg.film(tmp_path / "in.mov", *X264, "-c:a", "pcm_mulaw", sound="sine=duration=2")
    # The sound gets 65535 channels, and the atom with its true channel layout becomes free space.
    content = bytearray(clip.read_bytes())
    channel_count = content.rindex(b"ulaw") + 20
    content[channel_count : channel_count + 2] = b"\xff\xff"
    layout_atom = content.rindex(b"chan")
    content[layout_atom : layout_atom + 4] = b"free"
    clip.write_bytes(content)

    result = uw("run", clip, tmp_path / output_name)
    assert "header is damaged" in result.out
    lost_count = reported_losses(result.err) if result.err else 0  # FFmpeg's demuxer may end early on such a file.
    assert len(ffmpeg.times(tmp_path / output_name)) == 20 - lost_count > 10


def test_an_mp4_without_its_index_gets_advice_on_repairing_it(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.mp4", *X264)
    clip.write_bytes(clip.read_bytes()[:5000])
    assert "untrunc" in refused("run", clip, tmp_path / "out.mp4")


def assert_converted_without_warning(clip):
    output = clip.with_name("out.mkv")
    assert not uw("run", clip, output).err
    np.testing.assert_allclose(ffmpeg.times(output), np.arange(20) / 10, atol=0.001)


@pytest.mark.parametrize(
    ("options", "sound"),
    [(("-live", 1), ""), (("-live", 1), "sine=duration=4"), ((), "sine=duration=4")],
    ids=["no duration", "no duration and longer sound", "longer sound"],
)
def test_an_intact_mkv_whose_duration_is_not_that_of_its_frames_gets_no_warning(tmp_path, options, sound):
    clip = ffmpeg.film(tmp_path / "in.mkv", *X264, "-c:a", "pcm_s16le", *options, sound=sound)
    assert_converted_without_warning(clip)


def test_an_intact_mkv_that_states_a_wrong_frame_rate_gets_no_warning(tmp_path):
    def default_duration_element(rate):
        return b"\x23\xe3\x83\x84" + (10**9 // rate).to_bytes(4, "big")

    clip = ffmpeg.film(tmp_path / "in.mkv", *X264)
    assert default_duration_element(10) in clip.read_bytes()
    clip.write_bytes(clip.read_bytes().replace(default_duration_element(10), default_duration_element(1000)))
    assert_converted_without_warning(clip)


def test_an_mp4_with_an_edit_list_gives_the_frames_that_a_player_shows_and_no_warning(tmp_path, intact_video):
    (tmp_path / "in.mp4").write_bytes(intact_video("in.mp4"))
    ffmpeg.ffmpeg("-ss", 1.45, "-i", tmp_path / "in.mp4", "-t", 2, "-c", "copy", tmp_path / "trimmed.mp4")
    assert not uw("run", tmp_path / "trimmed.mp4", tmp_path / "out.mp4").err
    assert len(ffmpeg.times(tmp_path / "out.mp4")) == len(ffmpeg.times(tmp_path / "trimmed.mp4"))


@pytest.mark.parametrize("playlist", PLAYLISTS)
@pytest.mark.parametrize("name", ["list.mp4", "list.m3u8"])
def test_a_playlist_is_refused_and_opens_neither_files_nor_urls(tmp_path, monkeypatch, intact_video, playlist, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.ts").write_bytes(intact_video("in.ts"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        (tmp_path / name).write_text(PLAYLISTS[playlist].format(folder=tmp_path, port=server.getsockname()[1]))
        assert "refers to others" in refused("run", name, "out.mp4")
        with pytest.raises(BlockingIOError):  # No connection is waiting.
            server.accept()


@pytest.mark.parametrize("name", ["concat:other.mp4", "pipe:0.mp4", "%d.mp4", "\udcff.mp4"])
def test_a_file_name_is_never_taken_for_a_protocol_or_a_pattern(tmp_path, monkeypatch, intact_video, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mp4").write_bytes(intact_video("in.mp4"))
    ffmpeg.film(tmp_path / "short.mp4", *X264, frames=ffmpeg.dive(3)).rename(name)
    uw("run", name, "out/")
    assert len(ffmpeg.times((tmp_path / "out" / name).rename("plain.mp4"))) == 3


def test_a_text_file_and_a_sound_file_are_refused(tmp_path):
    (tmp_path / "log.txt").write_text("depth 12.5 m\n" * 500)
    ffmpeg.ffmpeg("-f", "lavfi", "-i", "sine=duration=1", tmp_path / "sound.mp4")
    for name in ("log.txt", "sound.mp4"):
        assert "not a video" in refused("run", tmp_path / name, tmp_path / "out.mp4")
