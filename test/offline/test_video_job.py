"""`uw-enhance run` from a video to a video: the frames, the codec and the size of the output.

Unless a test gives other frames, `ffmpeg.film` encodes the 20 of `ffmpeg.dive()`, at 160 x 120 and 10 Hz.
"""

import os

import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.browser import chromium
from support.command import NO_ENHANCEMENT, finish, refused, snapshot, start, uw
from support.ffmpeg import X264
from support.pictures import data, difference, murky
from support.waiting import wait_for
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX

LOSSLESS = ("-c:v", "ffv1")
TONE = "sine=frequency=440:duration=2"


@pytest.fixture(scope="module")
def lossless_clip(tmp_path_factory):
    """Returns a clip at 12.5 Hz with sound and an awkward name, and its frames as an Enhancer gives them."""
    path = tmp_path_factory.mktemp("input") / "Épave 100%d.AVI"
    ffmpeg.film(path, *LOSSLESS, "-c:a", "mp3", rate=12.5, sound=TONE)
    enhancer = Enhancer()
    timed_frames = zip(ffmpeg.times(path), ffmpeg.dive(), strict=True)
    return path, np.array([enhancer.process(frame, 1 + seconds) for seconds, frame in timed_frames])


@pytest.mark.parametrize("suffix", MUXER_BY_SUFFIX)
def test_each_container_gets_the_enhanced_frames_and_the_same_bytes_on_every_run(tmp_path, lossless_clip, suffix):
    clip, expected = lossless_clip
    output = tmp_path / f"out{suffix}"
    assert not uw("run", clip, output).err
    uw("run", clip, tmp_path / f"again{suffix}")
    assert snapshot(output) == snapshot(tmp_path / f"again{suffix}")
    codec, max_error = ("ffv1", 0) if suffix == ".avi" else ("h264", 6)
    stream = ffmpeg.picture(output)
    assert (stream["codec_name"], stream["r_frame_rate"]) == (codec, "25/2")
    assert difference(ffmpeg.frames(output), expected).mean() <= max_error


@pytest.mark.parametrize("input_codec", [LOSSLESS, X264], ids=["constant quality", "target bitrate"])
def test_the_output_does_not_depend_on_uninitialised_memory(tmp_path, input_codec):
    """x264's AVX-512 code reads such memory, unless x264 is told to give the same result on every processor."""
    clip = ffmpeg.film(tmp_path / "in.mkv", *input_codec)
    for fill in ("255", "1"):  # glibc fills each allocation with the complement of this byte.
        process = start("run", clip, tmp_path / f"{fill}.mp4", env={**os.environ, "MALLOC_PERTURB_": fill})
        assert not finish(process).err
    assert snapshot(tmp_path / "255.mp4") == snapshot(tmp_path / "1.mp4")


def test_side_by_side_has_the_raw_frame_on_the_left(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.avi", *LOSSLESS, frames=ffmpeg.dive(3))
    uw("run", clip, f"{tmp_path}/out/", "--side-by-side")
    np.testing.assert_array_equal(ffmpeg.frames(tmp_path / "out/in.avi")[0], np.hstack([murky(), enhance(murky())]))


@pytest.mark.parametrize("input_crf", [18, 28, 36])
def test_h264_grows_at_most_threefold(tmp_path, input_crf):
    clip = ffmpeg.film(tmp_path / "in.mp4", *X264, "-crf", input_crf, frames=ffmpeg.dive(45, (320, 240)), rate=30)
    uw("run", clip, tmp_path / "out.mp4")
    assert (tmp_path / "out.mp4").stat().st_size <= 3 * clip.stat().st_size


def test_a_real_clip_grows_at_most_threefold_and_keeps_its_frame_times(tmp_path):
    clip = tmp_path / "in.mp4"
    ffmpeg.ffmpeg("-i", data("vehicle/video/submersible_seabed.mp4"), "-t", 5, "-c", "copy", clip)
    assert not uw("run", clip, tmp_path / "out.mp4").err
    assert (tmp_path / "out.mp4").stat().st_size <= 3 * clip.stat().st_size
    np.testing.assert_allclose(ffmpeg.times(tmp_path / "out.mp4"), ffmpeg.times(clip), atol=1e-3)


def test_crf_trades_size_for_quality_and_is_refused_for_a_lossless_output(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.mp4", *X264, "-crf", 10)
    input_frames = ffmpeg.frames(clip)
    sizes = {}
    errors = {}
    for crf in (12, 35):
        output = tmp_path / f"{crf}.mp4"
        uw("run", clip, output, "--crf", crf, *NO_ENHANCEMENT)
        sizes[crf] = output.stat().st_size
        errors[crf] = difference(ffmpeg.frames(output), input_frames).mean()
    assert sizes[12] > 3 * sizes[35]
    assert errors[35] > 2 * errors[12]
    assert "lossless" in refused("run", clip, tmp_path / "out.avi", "--crf", 20)


def test_chromium_plays_the_output_to_its_end_with_sound(tmp_path):
    uw("run", ffmpeg.film(tmp_path / "in.mp4", *X264, sound=TONE), tmp_path / "out.mp4")
    (tmp_path / "page.html").write_text('<video src="out.mp4" autoplay muted></video>')
    with chromium() as browser:
        browser.get((tmp_path / "page.html").as_uri())
        video = browser.find_element("css selector", "video")
        wait_for(lambda: video.get_property("ended") or video.get_property("error"), "the video to end", interval=0.2)
        assert not video.get_property("error")
        assert video.get_property("videoWidth") == 160
        assert video.get_property("webkitDecodedFrameCount") == 20
        assert video.get_property("webkitAudioDecodedByteCount") > 0
