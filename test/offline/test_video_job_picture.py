"""`uw-enhance run` from a video to a video: colour, HDR, rotation, interlacing and frame size.

`ffmpeg.frames` gives the frames as a player shows them, and `ffmpeg.picture` describes the video stream.
"""

import cv2
import numpy as np
import pytest

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg
from support.command import NO_ENHANCEMENT, uw
from support.ffmpeg import X264, X265
from support.pictures import difference, murky

COLOUR_TAGS = ("color_space", "color_primaries", "color_transfer")


def mean_colour(frames):
    return frames.mean(axis=(0, 1, 2))


@pytest.mark.parametrize(
    ("matrix", "tag", "colour_range"),
    [("bt709", "bt709", "tv"), ("bt709", "bt709", "pc"), ("bt601", "smpte170m", "tv"), ("bt601", "unknown", "tv")],
)
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le"])
def test_colours_and_their_tags_are_kept(tmp_path, matrix, tag, colour_range, pixel_format):
    frames = ffmpeg.dive(5)
    conversion = f"scale=out_color_matrix={matrix}:out_range={colour_range}:flags={ffmpeg.EXACT}"
    tags = "-colorspace", tag, "-color_primaries", tag, "-color_trc", tag, "-color_range", colour_range
    options = "-c:v", "libx264", "-crf", 10, "-vf", conversion, "-pix_fmt", pixel_format, *tags
    clip = ffmpeg.film(tmp_path / "in.mp4", *options, frames=frames)
    for output in tmp_path / "out.mp4", tmp_path / "out.avi":
        uw("run", clip, output, *NO_ENHANCEMENT)
        np.testing.assert_allclose(mean_colour(ffmpeg.frames(output)), mean_colour(frames), atol=1)

    # H.264 without colour tags need not state its range either.
    kept_tags = COLOUR_TAGS if tag == "unknown" else (*COLOUR_TAGS, "color_range")
    input_stream = ffmpeg.picture(clip)
    output_stream = ffmpeg.picture(tmp_path / "out.mp4")
    assert [output_stream.get(key) for key in kept_tags] == [input_stream.get(key) for key in kept_tags]


@pytest.mark.parametrize("transfer", ["arib-std-b67", "smpte2084"], ids=["HLG", "PQ"])
def test_hdr_comes_out_as_the_sdr_picture_that_it_was_made_from(tmp_path, transfer):
    frames = ffmpeg.dive(3)
    from_sdr = "format=gbrpf32le,setparams=colorspace=gbr:color_primaries=bt709:color_trc=bt709:range=pc"
    # SDR's white goes to 203 cd/m², on a display whose peak is 1000 cd/m².
    to_hdr = f"zscale=t=linear,exposure={np.log2(0.203)},zscale=t={transfer}:npl=1000:p=bt2020:m=bt2020nc:r=tv"
    tags = "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", transfer
    options = *X265, "-vf", f"{from_sdr},{to_hdr}", "-pix_fmt", "yuv420p10le", "-crf", 8, *tags
    clip = ffmpeg.film(tmp_path / "in.mov", *options, frames=frames)
    output = tmp_path / "out.mp4"
    assert "HDR to SDR" in uw("run", clip, output, *NO_ENHANCEMENT).out
    stream = ffmpeg.picture(output)
    assert [stream[key] for key in ("pix_fmt", *COLOUR_TAGS)] == ["yuv420p", "bt709", "bt709", "bt709"]
    error = difference(ffmpeg.frames(output), frames).mean()
    error_without_tone_mapping = difference(ffmpeg.frames(clip), frames).mean()
    assert error < 7 and error < error_without_tone_mapping / 2


def set_rotation(mp4, degrees):
    """Writes a clockwise rotation into the display matrix of the track header, whose entries are 16.16 fixed point."""
    content = bytearray(mp4.read_bytes())
    cos, sin = (round(65536 * function(np.radians(degrees))) for function in (np.cos, np.sin))
    matrix_start = content.index(b"tkhd") + 44
    content[matrix_start : matrix_start + 20] = np.array([cos, sin, 0, -sin, cos], ">i4").tobytes()
    mp4.write_bytes(content)


@pytest.mark.parametrize(("degrees", "pixel_aspect"), [(90, "3:4"), (180, "4:3"), (270, "3:4")])
def test_a_rotated_video_is_stored_upright(tmp_path, degrees, pixel_aspect):
    clip = ffmpeg.film(tmp_path / "in.mp4", *X264, "-crf", 5, "-vf", "setsar=4/3", frames=ffmpeg.dive(3))
    set_rotation(clip, degrees)
    upright = ffmpeg.frames(clip)
    assert difference(upright, np.rot90(ffmpeg.dive(3), -degrees // 90, axes=(1, 2))).mean() < 3
    uw("run", clip, tmp_path / "out.mp4", "--crf", 5, *NO_ENHANCEMENT)
    assert difference(ffmpeg.frames(tmp_path / "out.mp4"), upright).mean() < 2
    assert ffmpeg.picture(tmp_path / "out.mp4")["sample_aspect_ratio"] == pixel_aspect


def combing(path):
    """Returns the mean absolute difference between neighbouring rows."""
    return np.abs(np.diff(ffmpeg.frames(path)[..., 1].astype(np.int16), axis=1)).mean()


@pytest.fixture(scope="module")
def interlaced_clip(tmp_path_factory):
    """Returns six frames of PAL, in which a bright bar moves from field to field, and their combing."""
    fields = np.full((12, 576, 720, 3), 40, np.uint8)
    for number, field in enumerate(fields):
        field[:, 100 + 24 * number : 200 + 24 * number] = 200
    options = "-vf", "interlace=lowpass=0", "-flags", "+ildct+ilme", "-c:v", "mpeg2video", "-q:v", 2, "-aspect", "4:3"
    clip = ffmpeg.film(tmp_path_factory.mktemp("input") / "in.mpg", *options, frames=fields, rate=50)
    return clip, combing(clip)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_an_interlaced_video_is_deinterlaced_and_keeps_its_shape_and_rate(tmp_path, interlaced_clip, suffix):
    clip, input_combing = interlaced_clip
    output = tmp_path / f"out{suffix}"
    result = uw("run", clip, output, *NO_ENHANCEMENT)
    assert "deinterlaced" in result.out and not result.err
    assert combing(output) < input_combing / 10
    entries = "frame=width,height,sample_aspect_ratio,best_effort_timestamp_time:stream=display_aspect_ratio"
    probed = ffmpeg.probe(output, "-show_entries", entries)
    frames = probed["frames"]
    shapes = {(frame["width"], frame["height"], frame["sample_aspect_ratio"]) for frame in frames}
    assert shapes == {(720, 576, "16:15")}
    times = [float(frame["best_effort_timestamp_time"]) for frame in frames]
    np.testing.assert_allclose(times, np.arange(6) / 25, atol=0.001)
    if suffix != ".avi":
        assert probed["streams"][0]["display_aspect_ratio"] == "4:3"


def test_an_odd_width_and_height_gain_a_pixel_only_in_h264(tmp_path):
    clip = ffmpeg.film(tmp_path / "in.mkv", "-c:v", "ffv1", frames=ffmpeg.dive(3, (65, 49)))
    assert "odd side" in uw("run", clip, tmp_path / "out.mp4").err
    assert ffmpeg.frames(tmp_path / "out.mp4").shape == (3, 50, 66, 3)
    assert not uw("run", clip, tmp_path / "out.avi").err
    assert ffmpeg.frames(tmp_path / "out.avi").shape == (3, 49, 65, 3)


def test_frames_of_a_new_size_are_scaled_to_the_first_size(tmp_path):
    large = ffmpeg.film(tmp_path / "large.h264", *X264, frames=ffmpeg.dive(3))
    small = ffmpeg.film(tmp_path / "small.h264", *X264, frames=ffmpeg.dive(3, (64, 48)))
    (tmp_path / "in.h264").write_bytes(large.read_bytes() + small.read_bytes())
    uw("run", tmp_path / "in.h264", tmp_path / "out.mp4", *NO_ENHANCEMENT)
    assert difference(ffmpeg.frames(tmp_path / "out.mp4")[3], cv2.resize(murky(64, 48), (160, 120))).mean() < 6
