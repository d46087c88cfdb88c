"""The first frame does not decide for a whole video, and what describes a video is kept or named as left out."""

import pytest

from support import exiftool, ffmpeg
from support.command import NO_ENHANCEMENT, uw
from support.pictures import data, difference

SMALL, LARGE = ffmpeg.dive(3), ffmpeg.dive(21, (320, 180))


@pytest.mark.parametrize("parts", [(SMALL, LARGE), (LARGE, SMALL)])
def test_a_video_gets_the_size_of_most_of_its_frames(tmp_path, parts):
    streams = [b"".join(ffmpeg.access_units(tmp_path, "h264", frames=part)) for part in parts]
    ffmpeg.ffmpeg("-r", 10, "-f", "h264", "-i", "-", "-c", "copy", tmp_path / "a.mkv", data=b"".join(streams))
    result = uw("run", tmp_path / "a.mkv", tmp_path / "b.mp4", *NO_ENHANCEMENT)
    assert "3 of 160 x 120" in result.err
    frames = ffmpeg.frames(tmp_path / "b.mp4")
    assert frames.shape == (24, 180, 320, 3)
    small, large = (frames[0], frames[3:]) if parts[0] is SMALL else (frames[-1], frames[:21])
    assert difference(large, LARGE).mean() < 4
    assert small[:, :36].max() < 20 < small[:, 44:-44].max(axis=2).min()  # It has bars, and is not stretched.


@pytest.mark.parametrize("options", [(), ("--start", 1)])
def test_a_video_gets_the_pixel_aspect_and_colour_tags_of_its_main_frames(tmp_path, options):
    first = ffmpeg.access_units(tmp_path, "h264", "-vf", "setsar=4/3", "-colorspace", "bt470bg", frames=SMALL)
    main = ffmpeg.access_units(tmp_path, "h264", "-vf", "setsar=1", "-colorspace", "bt709", frames=LARGE)
    ffmpeg.ffmpeg("-r", 10, "-f", "h264", "-i", "-", "-c", "copy", tmp_path / "a.ts", data=b"".join(first + main))
    uw("run", tmp_path / "a.ts", tmp_path / "b.mp4", *options)
    picture = ffmpeg.picture(tmp_path / "b.mp4")
    assert (picture["width"], picture["sample_aspect_ratio"], picture["color_space"]) == (320, "1:1", "bt709")


def test_a_camera_in_a_bag_gets_the_size_of_most_of_its_frames(recordings, tmp_path):
    rows = [
        recordings.image_row("/cam", frame, recordings.stamp(index)) for index, frame in enumerate([*SMALL, *LARGE])
    ]
    result = uw("run", recordings.record(tmp_path / "dive", rows), tmp_path / "b.mp4")
    assert "3 of 160 x 120" in result.err
    assert ffmpeg.frames(tmp_path / "b.mp4").shape == (24, 180, 320, 3)


def test_the_timecode_of_a_part_is_that_of_its_first_frame(tmp_path):
    ffmpeg.film(tmp_path / "a.mov", *ffmpeg.X264, "-timecode", "09:59:59:05")
    uw("run", tmp_path / "a.mov", tmp_path / "b.mov", "--start", 1.2)
    fields = ffmpeg.picture(tmp_path / "b.mov")["tags"]["timecode"].split(":")
    assert [int(field) for field in fields] == [10, 0, 0, 7]


def test_a_plain_video_has_nothing_left_out(tmp_path):
    ffmpeg.film(tmp_path / "a.mp4", *ffmpeg.X264, "-metadata", "title=Reef", sound="sine=d=2")
    result = uw("run", tmp_path / "a.mp4", tmp_path / "b.mp4")
    assert "left out" not in (result.out + result.err).lower()


def test_a_stereo_layout_is_named_as_left_out(tmp_path):
    ffmpeg.film(tmp_path / "a.mkv", *ffmpeg.X264, "-metadata:s:v", "stereo_mode=left_right")
    result = uw("run", tmp_path / "a.mkv", tmp_path / "b.mp4")
    assert "stereo 3D layout" in result.out + result.err


def test_xmp_and_the_files_beside_a_video_are_named_as_left_out(tmp_path):
    exiftool.write(ffmpeg.film(tmp_path / "a.mp4", *ffmpeg.X264), **{"XMP:Creator": "Diver"})
    for name in ("a.en.srt", "a.mp4.xmp", "a.srt", "ab.xmp"):
        (tmp_path / name).touch()
    result = uw("run", tmp_path / "a.mp4", tmp_path / "b.mp4")
    assert "XMP" in result.out
    assert "were not copied: a.en.srt, a.mp4.xmp." in result.out


def test_other_files_in_the_folder_of_a_bag_are_named(recordings, tmp_path):
    bag = recordings.record(tmp_path / "dive", recordings.dive())
    assert "not copied" not in uw("run", bag, tmp_path / "first").out
    (bag / "calibration.yaml").touch()
    assert "were not copied: calibration.yaml." in uw("run", bag, tmp_path / "second").out


def test_alpha_and_the_tags_of_the_picture_are_named_as_left_out(tmp_path):
    ffmpeg.film(tmp_path / "a.mkv", "-c:v", "ffv1", "-pix_fmt", "bgra", "-metadata:s:v", "SERIAL=1234")
    result = uw("run", tmp_path / "a.mkv", tmp_path / "b.mp4")
    assert "alpha channel" in result.out and "the tags SERIAL." in result.out


def test_a_projection_is_named_as_left_out(tmp_path):
    ffmpeg.film(tmp_path / "a.mp4", *ffmpeg.X264)
    tags = {"Spherical": "true", "Stitched": "true", "StitchingSoftware": "test", "ProjectionType": "equirectangular"}
    exiftool.write(tmp_path / "a.mp4", **{f"XMP-GSpherical:{name}": value for name, value in tags.items()})
    assert ffmpeg.picture(tmp_path / "a.mp4")["side_data_list"][0]["projection"] == "equirectangular"
    result = uw("run", tmp_path / "a.mp4", tmp_path / "b.mp4")
    assert "360° projection" in result.out


def test_a_gopro_keeps_its_telemetry_and_the_rest_is_named(tmp_path):
    def telemetry(path):
        (index,) = [each["index"] for each in ffmpeg.probe(path)["streams"] if each["codec_tag_string"] == "gpmd"]
        return ffmpeg.packets(path, index)

    def positions(path):
        """exiftool makes a document of each telemetry packet."""
        return [value for name, value in exiftool.read(path, "-ee", "-G3", "-GPSLatitude").items() if "Doc" in name]

    source = data("cameras/gopro_max.mp4")
    result = uw("run", source, tmp_path / "b.mp4", *NO_ENHANCEMENT)
    assert telemetry(tmp_path / "b.mp4") == telemetry(source)
    assert positions(tmp_path / "b.mp4") == positions(source) != []
    assert "its model and settings" in result.out + result.err
