"""Videos that are damaged, odd, or no videos at all."""

import random
import re
import socket

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg as f
from support.command import refused, snapshot, uw
from support.damage import damaged
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

KINDS = {
    "in.mp4": (*f.X264, "-movflags", "+faststart"),
    "in.mkv": (*f.X264, "-cluster_time_limit", 500),
    "in.avi": ("-c:v", "mjpeg"),
    "in.ts": f.X264,
}


def clip_of(folder, name):
    return f.film(folder / name, *KINDS[name], "-g", 10, frames=f.dive(60))


def lost(text):
    return int(re.search(r"(\d+) frames could not be decoded", text)[1])


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.avi"])
def test_a_cut_video_yields_all_that_is_left_and_counts_the_rest(tmp_path, name):
    clip = clip_of(tmp_path, name)
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 2 // 3])
    ran = uw("run", clip, tmp_path / "out.mp4")
    count = len(f.times(tmp_path / "out.mp4"))
    assert count >= len(f.times(clip)) > 25 and lost(ran.err) == pytest.approx(60 - count, abs=3)


@pytest.mark.parametrize("name", KINDS)
def test_the_frames_after_a_damaged_stretch_keep_their_times(tmp_path, name):
    clip = clip_of(tmp_path, name)
    stored = bytearray(clip.read_bytes())
    stored[len(stored) * 2 // 5 : len(stored) * 3 // 5] = bytes(len(stored) * 3 // 5 - len(stored) * 2 // 5)
    clip.write_bytes(stored)
    ran = uw("run", clip, tmp_path / "out.mp4")
    shown = f.times(tmp_path / "out.mp4")
    assert len(shown) >= len(f.times(clip)) > 30 and lost(ran.err) == pytest.approx(60 - len(shown), abs=4)
    assert name == "in.avi" or shown[-1] == pytest.approx(5.9)
    assert clip.read_bytes() == stored


def test_an_mp4_without_its_index_is_explained(tmp_path):
    clip = f.film(tmp_path / "in.mp4", *f.X264)
    clip.write_bytes(clip.read_bytes()[:5000])
    assert "untrunc" in refused("run", clip, tmp_path / "out.mp4")


@pytest.mark.parametrize("oddity", ["live", "live with sound", "rate", "sound runs on"])
def test_an_intact_mkv_with_an_odd_header_gets_no_warning(tmp_path, oddity):
    options, sound = ("-live", 1) * ("live" in oddity), "sine=duration=4" * ("sound" in oddity)
    clip = f.film(tmp_path / "in.mkv", *f.X264, "-c:a", "pcm_s16le", *options, sound=sound)
    if oddity == "rate":  # 1000 Hz in place of 10
        before, after = (b"\x23\xe3\x83\x84" + (10**9 // rate).to_bytes(4, "big") for rate in (10, 1000))
        assert before in clip.read_bytes()
        clip.write_bytes(clip.read_bytes().replace(before, after))
    assert not uw("run", clip, tmp_path / "out.mkv").err
    np.testing.assert_allclose(f.times(tmp_path / "out.mkv"), np.arange(20) / 10, atol=0.001)


def test_a_trimmed_mp4_shows_what_a_player_shows_and_gets_no_warning(tmp_path):
    f.ffmpeg("-ss", 1.45, "-i", clip_of(tmp_path, "in.mp4"), "-t", 2, "-c", "copy", tmp_path / "cut.mp4")
    assert not uw("run", tmp_path / "cut.mp4", tmp_path / "out.mp4").err
    assert len(f.times(tmp_path / "out.mp4")) == len(f.times(tmp_path / "cut.mp4"))


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.ts\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{folder}/other.ts\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nhttp://127.0.0.1:{port}/other.ts\n#EXT-X-ENDLIST\n",
    ],
)
@pytest.mark.parametrize("name", ["list.mp4", "list.m3u8"])
def test_a_playlist_reaches_neither_files_nor_the_network(tmp_path, monkeypatch, text, name):
    monkeypatch.chdir(tmp_path)
    f.film(tmp_path / "other.ts", *f.X264)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        (tmp_path / name).write_text(text.format(folder=tmp_path, port=server.getsockname()[1]))
        assert "refers to others" in refused("run", name, "out.mp4")
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("name", ["concat:other.mp4", "pipe:0.mp4", "%d.mp4", "\udcff.mp4"])
def test_a_name_is_never_a_protocol_or_a_pattern(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    f.film(tmp_path / "other.mp4", *f.X264)
    f.film(tmp_path / "own.mp4", *f.X264, frames=f.dive(3)).rename(name)
    uw("run", name, "out/")
    assert len(f.times((tmp_path / "out" / name).rename("plain.mp4"))) == 3


def test_text_and_sound_are_no_videos(tmp_path):
    (tmp_path / "log.txt").write_text("depth 12.5 m\n" * 500)
    f.ffmpeg("-f", "lavfi", "-i", "sine=duration=1", tmp_path / "sound.mp4")
    for name in ("log.txt", "sound.mp4"):
        assert "not a video" in refused("run", tmp_path / name, tmp_path / "out.mp4")


@pytest.mark.parametrize("name", KINDS)
def test_random_damage_gives_an_output_or_a_sentence(tmp_path, name):
    whole = f.film(tmp_path / name, *KINDS[name], frames=f.dive(8, (64, 48)), sound="sine=duration=0.8").read_bytes()
    chance, written = random.Random(0), 0
    for _ in range(15):
        (tmp_path / name).write_bytes(damaged(whole, chance))
        try:
            run(Job(tmp_path / name, tmp_path / "out.mp4", {"method": "gray_world"}))
        except MediaError:
            assert list(snapshot(tmp_path)) == [name]
        else:
            (tmp_path / "out.mp4").unlink()
            written += 1
    assert written


@pytest.mark.parametrize("output", ["out.mov", "out.mkv"])
def test_sound_with_a_damaged_header_is_left_out_and_the_output_opens(tmp_path, output):
    clip = f.film(tmp_path / "in.mov", *f.X264, "-c:a", "pcm_mulaw", sound="sine=duration=2")
    stored = bytearray(clip.read_bytes())
    channels = stored.rindex(b"ulaw") + 20
    stored[channels : channels + 2] = b"\xff\xff"
    stored[stored.rindex(b"chan") : stored.rindex(b"chan") + 4] = b"free"
    clip.write_bytes(stored)
    ran = uw("run", clip, tmp_path / output)
    assert "header is damaged" in ran.out
    # FFmpeg's reader ends early on such a file.
    assert 10 < len(f.times(tmp_path / output)) == 20 - (lost(ran.err) if ran.err else 0)
