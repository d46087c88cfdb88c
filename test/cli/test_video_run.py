"""A video to a video: what is kept."""

import csv
import os
import subprocess
import sys

import cv2
import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg as f
from support.browser import chromium
from support.command import refused, snapshot, start, uw
from support.pictures import data, difference, murky
from support.waiting import wait_for
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX

AS_IT_IS = "--set", "enabled=false"
TONE = "sine=frequency=440:duration=2"
TAGS = ("color_space", "color_primaries", "color_transfer", "color_range")


@pytest.mark.parametrize("suffix", MUXER_BY_SUFFIX)
def test_each_kind_of_output_has_the_enhanced_frames_and_the_same_bytes_each_time(tmp_path, suffix):
    clip = f.film(tmp_path / "Épave 100%d.AVI", "-c:v", "ffv1", "-c:a", "mp3", rate=12.5, sound=TONE)
    assert not uw("run", clip, tmp_path / f"a{suffix}").err
    uw("run", clip, tmp_path / f"b{suffix}")
    assert snapshot(tmp_path / f"a{suffix}") == snapshot(tmp_path / f"b{suffix}")
    enhancer, out = Enhancer(), tmp_path / f"a{suffix}"
    expected = [enhancer.process(frame, 1 + time) for time, frame in zip(f.times(clip), f.dive(), strict=True)]
    assert f.picture(out)["codec_name"] == ("ffv1" if suffix == ".avi" else "h264")
    assert f.picture(out)["r_frame_rate"] == "25/2"
    assert difference(f.frames(out), np.array(expected)).mean() <= (0 if suffix == ".avi" else 6)


@pytest.mark.parametrize("stored", [("-c:v", "ffv1"), f.X264], ids=["by_quality", "by_budget"])
def test_the_bytes_do_not_depend_on_what_was_in_memory(tmp_path, stored):
    """x264 lets that in on processors with AVX-512, unless it is told to be the same on all."""
    clip = f.film(tmp_path / "in.mkv", *stored)
    for fill in ("255", "1"):  # glibc fills what it hands out with the complement.
        run = start("run", clip, tmp_path / f"{fill}.mp4", env={**os.environ, "MALLOC_PERTURB_": fill})
        assert not run.communicate(timeout=120)[1]
    assert snapshot(tmp_path / "255.mp4") == snapshot(tmp_path / "1.mp4")


def test_side_by_side_has_raw_on_the_left(tmp_path):
    clip = f.film(tmp_path / "in.avi", "-c:v", "ffv1")
    uw("run", clip, f"{tmp_path}/out/", "--side-by-side")
    np.testing.assert_array_equal(f.frames(tmp_path / "out/in.avi")[0], np.hstack([murky(), enhance(murky())]))


@pytest.mark.parametrize("crf", [18, 28, 36])
def test_h264_grows_at_most_threefold(tmp_path, crf):
    clip = f.film(tmp_path / "in.mp4", *f.X264, "-crf", crf, frames=f.dive(45, (320, 240)), rate=30)
    uw("run", clip, tmp_path / "out.mp4")
    assert (tmp_path / "out.mp4").stat().st_size <= 3 * clip.stat().st_size


def test_a_real_clip_grows_at_most_threefold_and_keeps_its_frames(tmp_path):
    f.ffmpeg("-i", data("vehicle/video/submersible_seabed.mp4"), "-t", 5, "-c", "copy", clip := tmp_path / "in.mp4")
    assert not uw("run", clip, tmp_path / "out.mp4").err
    assert (tmp_path / "out.mp4").stat().st_size <= 3 * clip.stat().st_size
    np.testing.assert_allclose(f.times(tmp_path / "out.mp4"), f.times(clip), atol=1e-3)


def test_crf_trades_size_for_quality(tmp_path):
    clip, results = f.film(tmp_path / "in.mp4", *f.X264, "-crf", 10), []
    for crf in (12, 35):
        uw("run", clip, out := tmp_path / f"{crf}.mp4", "--crf", crf, *AS_IT_IS)
        results.append((out.stat().st_size, difference(f.frames(out), f.frames(clip)).mean()))
    assert results[0][0] > 3 * results[1][0] and 2 * results[0][1] < results[1][1]
    assert "lossless" in refused("run", clip, tmp_path / "out.avi", "--crf", 20)


def test_chromium_plays_the_output_to_its_end_with_sound(tmp_path):
    uw("run", f.film(tmp_path / "in.mp4", *f.X264, sound=TONE), tmp_path / "out.mp4")
    (tmp_path / "page.html").write_text('<video src="out.mp4" autoplay muted></video>')
    with chromium() as browser:
        browser.get((tmp_path / "page.html").as_uri())
        video = browser.find_element("css selector", "video")
        wait_for(lambda: video.get_property("ended") or video.get_property("error"), "the video to end")
        assert not video.get_property("error") and video.get_property("videoWidth") == 160
        assert video.get_property("webkitDecodedFrameCount") == 20 and video.get_property("webkitAudioDecodedByteCount")


@pytest.mark.parametrize(("first", "second"), [(".mp4", ".mp4"), (".mov", ".mkv"), (".mkv", ".mp4")])
def test_sound_is_copied_in_step_and_the_date_is_kept(tmp_path, first, second):
    dated = "-metadata", "creation_time=2024-05-06T07:08:09Z", "-metadata", "title=Épave"
    late = "-af", "asetpts=PTS+0.5/TB", "-metadata:s:a", "language=fra"
    clip, out = (
        f.film(tmp_path / f"in{first}", *f.X264, "-c:a", "aac", *dated, *late, sound=TONE),
        tmp_path / f"o{second}",
    )
    uw("run", clip, out)
    (before, old), (after, new) = (zip(*f.packets(path, "a"), strict=True) for path in (clip, out))
    assert new == old
    np.testing.assert_allclose(after - f.times(out)[0], before - f.times(clip)[0], atol=0.002)
    stated = f.probe(out)
    assert stated["format"]["tags"]["creation_time"] == "2024-05-06T07:08:09.000000Z"
    assert stated["format"]["tags"]["title"] == "Épave" and stated["streams"][1]["tags"]["language"] == "fra"


@pytest.mark.parametrize(("codec", "name"), [("pcm_mulaw", "o.mp4"), ("pcm_s16le", "o.mov"), ("pcm_s16le", "o.avi")])
def test_sound_that_the_output_cannot_hold_is_converted_and_stays_in_step(tmp_path, codec, name):
    beep = "aevalsrc='gte(t,1)*sin(3000*t)':duration=2:sample_rate=48000"
    gap = "-af", "aselect='not(between(t,0.3,0.7))'"
    clip = f.film(tmp_path / "in.mkv", *f.X264, "-c:a", codec, *gap, sound=beep)
    assert "converted to AAC" in uw("run", clip, tmp_path / name).out
    samples = np.frombuffer(f.ffmpeg("-i", tmp_path / name, "-f", "f32le", "-ar", 48000, "-"), np.float32)
    assert np.argmax(np.abs(samples) > 0.3) / 48000 == pytest.approx(1, abs=0.03)


def test_an_avi_with_adpcm_keeps_its_sound_and_a_phones_video_its_place(tmp_path):
    avi = f.film(tmp_path / "in.avi", "-c:v", "mjpeg", "-c:a", "adpcm_ima_wav", "-ar", 48000, sound=TONE)
    uw("run", avi, tmp_path / "out.avi")
    before, after = (len(f.ffmpeg("-i", path, "-f", "u8", "-ar", 1000, "-")) for path in (avi, tmp_path / "out.avi"))
    assert after == pytest.approx(before, abs=50)
    key = "com.apple.quicktime.location.ISO6709"
    mov = f.film(tmp_path / "in.mov", *f.X264, "-metadata", f"{key}=+60.4+005.3/", "-movflags", "use_metadata_tags")
    uw("run", mov, tmp_path / "out.mov")
    assert f.probe(tmp_path / "out.mov")["format"]["tags"][key] == "+60.4+005.3/"


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
@pytest.mark.parametrize(
    ("name", "timing"),
    [("in.mkv", "PTS+gte(N,8)*20/TB"), ("in.mp4", "(N+N*N/9)/10/TB"), ("in.ts", "PTS+gte(N,19)*120/TB")],
)
def test_every_frame_keeps_its_own_time(tmp_path, name, timing, suffix):
    options = "-vf", f"settb=1/1000,setpts='{timing}'", "-vsync", "passthrough", "-enc_time_base", "1/1000"
    clip, out = f.film(tmp_path / name, *f.X264, *options), tmp_path / f"out{suffix}"
    assert not uw("run", clip, out, "--metrics", tmp_path / "m.csv").err
    expected = f.times(clip) - f.times(clip)[0]
    np.testing.assert_allclose(f.times(out), expected, atol=0.003)
    with (tmp_path / "m.csv").open() as file:
        np.testing.assert_allclose([float(row["stamp"]) for row in csv.DictReader(file)], expected, atol=0.001)


@pytest.mark.parametrize("name", ["in.avi", "in.h264"])
def test_a_file_that_stores_no_times_of_showing_gets_even_ones(tmp_path, name):
    assert not uw("run", f.film(tmp_path / name, *f.X264, "-bf", 3), tmp_path / "out.mp4", *AS_IT_IS).err
    np.testing.assert_allclose(f.times(tmp_path / "out.mp4"), np.arange(20) / 10, atol=0.001)


@pytest.mark.parametrize("fault", ["wrap", "wild", "short splices", "time lapse"])
def test_an_odd_clock_costs_no_frame_its_time(tmp_path, fault):
    wild = "-bf", 0, "-bsf:v", r"setts=pts=if(eq(N\,7)\,PTS+60*90000\,PTS):dts=DTS"
    options = {"wrap": ("-output_ts_offset", 95441), "wild": wild, "short splices": ("-frames:v", 5)}.get(fault, ())
    rate, name = (0.5, "in.mkv") if fault == "time lapse" else (10, "in.ts")
    clip = f.film(tmp_path / name, *f.X264, *options, rate=rate)
    clip.write_bytes(clip.read_bytes() * (4 if fault == "short splices" else 1))
    uw("run", clip, tmp_path / "out.mp4")
    np.testing.assert_allclose(f.times(tmp_path / "out.mp4"), np.arange(20) / rate, atol=0.001)


def test_recordings_that_were_joined_play_one_after_the_other(tmp_path):
    part = f.film(tmp_path / "part.ts", *f.X264, sound=TONE).read_bytes()
    (tmp_path / "in.ts").write_bytes(3 * part)
    uw("run", tmp_path / "in.ts", tmp_path / "out.mkv")
    shown, heard = f.times(tmp_path / "out.mkv"), f.times(tmp_path / "out.mkv", "a")
    assert len(shown) == 60 and np.diff(shown).min() > 0.05 and np.diff(shown).max() < 0.2
    assert heard[-1] == pytest.approx(shown[-1], abs=0.15)


@pytest.mark.parametrize(
    ("matrix", "tags", "span"),
    [("bt709", "bt709", "tv"), ("bt709", "bt709", "pc"), ("bt601", "smpte170m", "tv"), ("bt601", "unknown", "tv")],
)
@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p10le"])
def test_colours_and_their_tags_are_kept(tmp_path, matrix, tags, span, layout):
    labels = "-colorspace", tags, "-color_primaries", tags, "-color_trc", tags, "-color_range", span
    scale = "-vf", f"scale=out_color_matrix={matrix}:out_range={span}:flags={f.EXACT}", "-pix_fmt", layout
    clip = f.film(tmp_path / "in.mp4", "-c:v", "libx264", "-crf", 10, *scale, *labels, frames=f.dive(5))
    for out in tmp_path / "out.mp4", tmp_path / "out.avi":
        uw("run", clip, out, *AS_IT_IS)
        np.testing.assert_allclose(f.frames(out).mean((0, 1, 2)), f.dive(5).mean((0, 1, 2)), atol=1)
    before, after = ([f.picture(path).get(tag) for tag in TAGS] for path in (clip, tmp_path / "out.mp4"))
    assert after == before or (tags == "unknown" and after[:3] == before[:3])


@pytest.mark.parametrize("angle", [90, 180, 270])
def test_a_turned_video_is_enhanced_and_shown_upright(tmp_path, angle):
    f.film(plain := tmp_path / "plain.mp4", *f.X264, "-crf", 5, "-vf", "setsar=4/3", frames=f.dive(3))
    stored = bytearray(plain.read_bytes())
    cos, sin = (round(65536 * function(np.radians(angle))) for function in (np.cos, np.sin))
    at = stored.index(b"tkhd") + 44
    stored[at : at + 20] = np.array([cos, sin, 0, -sin, cos], ">i4").tobytes()
    (clip := tmp_path / "in.mp4").write_bytes(stored)
    uw("run", clip, out := tmp_path / "out.mp4", "--crf", 5, *AS_IT_IS)
    assert difference(f.frames(clip), np.rot90(f.dive(3), -angle // 90, (1, 2))).mean() < 3
    assert difference(f.frames(out), f.frames(clip)).mean() < 2
    assert f.picture(out)["sample_aspect_ratio"] == ("4:3" if angle == 180 else "3:4")


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_an_interlaced_recording_loses_its_combs_and_keeps_its_shape(tmp_path, suffix):
    fields = np.full((12, 576, 720, 3), 40, np.uint8)
    for number, field in enumerate(fields):
        field[:, 100 + 24 * number : 200 + 24 * number] = 200
    options = "-vf", "interlace=lowpass=0", "-flags", "+ildct+ilme", "-c:v", "mpeg2video", "-q:v", 2, "-aspect", "4:3"
    clip, out = f.film(tmp_path / "in.mpg", *options, frames=fields, rate=50), tmp_path / f"out{suffix}"
    ran = uw("run", clip, out, *AS_IT_IS)
    combs = [np.abs(np.diff(f.frames(path).astype(int), axis=1)).mean() for path in (clip, out)]
    assert combs[1] < combs[0] / 10 and "deinterlaced" in ran.out and not ran.err
    shapes = f.probe(out, "-show_entries", "frame=width,height,sample_aspect_ratio")["frames"]
    assert {(s["width"], s["height"], s["sample_aspect_ratio"]) for s in shapes} == {(720, 576, "16:15")}
    assert suffix == ".avi" or f.picture(out)["display_aspect_ratio"] == "4:3"
    np.testing.assert_allclose(f.times(out), np.arange(6) / 25, atol=0.001)


@pytest.mark.parametrize("curve", ["arib-std-b67", "smpte2084"])
def test_hdr_comes_out_as_the_picture_that_it_was_made_from(tmp_path, curve):
    sdr = "format=gbrpf32le,setparams=colorspace=gbr:color_primaries=bt709:color_trc=bt709:range=pc"
    # White is at 203 cd/m2, and HLG is made for a display of 1000.
    linear = f"zscale=t=linear,exposure={np.log2(0.203)},zscale=t={curve}:npl=1000:p=bt2020:m=bt2020nc:r=tv"
    labels = "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", curve
    options = *f.X265, "-vf", f"{sdr},{linear}", "-pix_fmt", "yuv420p10le", "-crf", 8, *labels
    clip, out = f.film(tmp_path / "in.mov", *options, frames=f.dive(3)), tmp_path / "out.mp4"
    assert "HDR to SDR" in uw("run", clip, out, *AS_IT_IS).out
    assert [f.picture(out)[key] for key in ("pix_fmt", *TAGS[:3])] == ["yuv420p", "bt709", "bt709", "bt709"]
    errors = [difference(f.frames(path), f.dive(3)).mean() for path in (out, clip)]
    assert errors[0] < 7 and errors[0] < errors[1] / 2


def test_odd_sides_gain_a_pixel_only_in_h264_and_a_new_size_is_fitted(tmp_path):
    clip = f.film(tmp_path / "in.mkv", "-c:v", "ffv1", frames=f.dive(3, (65, 49)))
    assert "odd side" in uw("run", clip, tmp_path / "out.mp4").err and not uw("run", clip, tmp_path / "out.avi").err
    assert [f.frames(tmp_path / name).shape for name in ("out.mp4", "out.avi")] == [(3, 50, 66, 3), (3, 49, 65, 3)]
    parts = (f.film(tmp_path / "part.h264", *f.X264, frames=f.dive(3, size)) for size in ((160, 120), (64, 48)))
    (tmp_path / "both.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    uw("run", tmp_path / "both.h264", tmp_path / "both.mp4", *AS_IT_IS)
    assert difference(f.frames(tmp_path / "both.mp4")[3], cv2.resize(murky(64, 48), (160, 120))).mean() < 6


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.avi"])
def test_a_part_has_exactly_its_frames_its_sound_and_its_date(tmp_path, name):
    levels = np.broadcast_to((np.arange(100) * 10 % 230).astype(np.uint8)[:, None, None, None], (100, 48, 64, 3))
    options = *f.X264, "-g", 25, "-qp", 4, "-c:a", "aac", "-metadata", "creation_time=2024-05-06T07:08:09Z"
    clip, out = f.film(tmp_path / name, *options, frames=levels, sound="sine=duration=10"), tmp_path / "out.mp4"
    assert not uw("run", clip, out, "--start", "0:06", "--end", "7.5", "--crf", 4, *AS_IT_IS).err
    np.testing.assert_allclose(f.frames(out).mean((1, 2, 3)), f.frames(clip)[60:75].mean((1, 2, 3)), atol=2)
    heard = [time for time, _ in f.packets(out, "a")]
    assert f.times(out)[0] < 0.05 and heard[0] < 0.05 and heard[-1] == pytest.approx(1.5, abs=0.05)
    assert name in ("in.ts", "in.avi") or "07:08:15" in f.probe(out)["format"]["tags"]["creation_time"]
    assert "lasts 10." in refused("run", clip, tmp_path / "none.mp4", "--start", "1:00")
    assert "later than --start" in refused("run", clip, tmp_path / "none.mp4", "--start", 3, "--end", 2)
    assert not (tmp_path / "none.mp4").exists()


def test_without_pyav_a_video_gets_a_hint_and_a_photo_does_not_need_it(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), murky())
    f.film(tmp_path / "in.mp4", *f.X264)
    code = "import sys; sys.modules['av'] = None; from uw_enhance_ros.cli.main import main; sys.exit(main())"
    photo, video = (
        subprocess.run([sys.executable, "-c", code, "run", name, "o" + name], cwd=tmp_path, capture_output=True)
        for name in ("in.png", "in.mp4")
    )
    assert (photo.returncode, video.returncode) == (0, 2) and b"apt install python3-av" in video.stderr
