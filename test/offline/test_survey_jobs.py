"""`uw-enhance run --method survey` reads ahead in every kind of recording, and 16-bit files keep their depth."""

import functools

import cv2
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from support import ffmpeg
from support.command import uw
from support.pictures import difference, murky, read
from uw_enhance_ros import Enhancer
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.media.simulation.survey import Survey
from uw_enhance_ros.methods.survey import Parameters, SurveyCorrector

SURVEY = "--method", "survey"
ORIENTATION, MODEL, EXIF_IFD, DATE_TIME_ORIGINAL, GPS_IFD, GPS_ALTITUDE = 274, 272, 0x8769, 0x9003, 0x8825, 6


@functools.cache
def track():
    return list(map(Survey(160, 120).frame, range(3, 15)))


def two_sided(frames):
    corrector = SurveyCorrector(FULL_FRAME, iter(frames))
    return [corrector.correct(frame, Parameters()) for frame in frames]


def read_all(folder, pattern):
    return [cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in sorted(folder.glob(pattern))]


def test_a_folder_is_a_sequence_whatever_else_lies_in_it_and_however_its_photos_are_turned(tmp_path):
    (tmp_path / "in").mkdir()
    for number, frame in enumerate(track()):
        exif = Image.Exif()
        exif[ORIENTATION] = (1, 6, 3)[number % 3]
        Image.fromarray(frame[..., ::-1]).save(tmp_path / f"in/{number:02}.png", exif=exif)
    cv2.imwrite(str(tmp_path / "in/03_mask.png"), np.tri(120, 160, dtype=np.uint8) * 255)
    (tmp_path / "in/05b.png").write_text("damaged")
    result = uw("run", tmp_path / "in", tmp_path / "out", *SURVEY, "--uniform")
    assert "12 of 13 pictures" in result.out and "--uniform has no effect" in result.out
    np.testing.assert_array_equal(read_all(tmp_path / "out", "??.png"), two_sided(track()))
    assert difference(two_sided(track())[0], Enhancer("survey").process(track()[0])).mean() > 1


def test_photos_that_are_named_one_by_one_get_the_advice_to_name_their_folder(tmp_path, jobs_in_this_process):
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    for path, frame in zip(paths, track(), strict=False):
        cv2.imwrite(str(path), frame)
    assert "Name its folder" in uw("run", *paths, tmp_path / "out", *SURVEY).err


def test_a_video_and_its_stills_use_the_frames_on_both_sides(tmp_path):
    video = ffmpeg.film(tmp_path / "in.mkv", "-c:v", "ffv1", "-pix_fmt", "bgr0", frames=track())
    uw("run", video, tmp_path / "out.avi", *SURVEY)
    assert difference(ffmpeg.frames(tmp_path / "out.avi")[0], two_sided(track())[0]).mean() < 1
    uw("run", video, tmp_path / "stills/%02d.png", *SURVEY, "--start", 0.2, "--end", 1)
    np.testing.assert_array_equal(read_all(tmp_path / "stills", "*"), two_sided(track()[2:10]))


@pytest.mark.parametrize("storage", ["db3", "mcap", "bag"])
def test_each_camera_of_a_bag_uses_its_own_frames_on_both_sides(tmp_path, recordings, storage):
    ros1 = storage == "bag"
    cameras = {"/left/image": track(), "/right/image": [frame[:, ::-1].copy() for frame in track()]}
    rows = [
        recordings.image_row(topic, frames[number], recordings.stamp(number), ros1)
        for number in range(len(track()))
        for topic, frames in cameras.items()
    ]
    bag = recordings.record(tmp_path / "in", rows, storage)
    output = tmp_path / ("out.bag" if ros1 else "out")
    assert not uw("run", bag, output, *SURVEY, "--replace").err
    for topic, frames in cameras.items():
        results = [recordings.pixels(row, ros1) for row in recordings.on(recordings.read(output), topic)]
        np.testing.assert_array_equal(results, two_sided(frames))
    uw("run", bag, tmp_path / "stills/%02d.png", *SURVEY, "--topic", "/left/image")
    np.testing.assert_array_equal(read_all(tmp_path / "stills", "*"), two_sided(track()))


def test_a_16_bit_bag_keeps_its_depth_in_stills_and_on_request_in_a_bag(tmp_path, recordings):
    frames = [frame[..., 1].astype(np.uint16) * 15 for frame in track()]
    rows = [
        recordings.image_row("/image", each, recordings.stamp(n), encoding="mono16") for n, each in enumerate(frames)
    ]
    bag = recordings.record(tmp_path / "in", rows)
    uw("run", bag, tmp_path / "stills/%02d.tif", *SURVEY)
    np.testing.assert_array_equal(read_all(tmp_path / "stills", "*"), two_sided(frames))
    uw("run", bag, tmp_path / "deep", *SURVEY, "--set", "output_encoding=mono16", "--metrics", tmp_path / "m.csv")
    message = recordings.message(recordings.on(recordings.read(tmp_path / "deep"), "/enhanced/image")[0])
    assert message.encoding == "mono16" and message.data.tobytes() == two_sided(frames)[0].tobytes()
    uw("run", bag, tmp_path / "plain")
    assert recordings.pixels(recordings.on(recordings.read(tmp_path / "plain"), "/enhanced/image")[0]).mean() > 90


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_none_keeps_every_bit_of_a_photo_and_its_alpha(tmp_path, suffix, channels):
    tifffile = pytest.importorskip("tifffile", reason="needs tifffile, which scikit-image brings")
    pixels = np.random.RandomState(0).randint(0, 65536, (30, 41, channels), np.uint16).squeeze()
    cv2.imwrite(str(tmp_path / "in.png"), pixels)
    output = tmp_path / f"out{suffix}"
    assert not uw("run", tmp_path / "in.png", output, "--method", "none").err
    np.testing.assert_array_equal(cv2.imread(str(output), cv2.IMREAD_UNCHANGED), pixels)
    if suffix == ".tif":
        np.testing.assert_array_equal(
            tifffile.imread(output), pixels[..., [2, 1, 0, 3][:channels]] if channels > 1 else pixels
        )


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_16_bit_photo_keeps_its_metadata(tmp_path, suffix):
    exif = Image.Exif()
    exif.update(
        {MODEL: "Prosilica", EXIF_IFD: {DATE_TIME_ORIGINAL: "2024:05:06 07:08:09"}, GPS_IFD: {GPS_ALTITUDE: 3021.5}}
    )
    text = PngImagePlugin.PngInfo()
    text.add_text("Comment", "IDAT")
    deep = Image.fromarray(murky()[..., 1] * np.uint16(257))
    deep.save(tmp_path / "in.png", exif=exif.tobytes(), icc_profile=b"a profile", pnginfo=text)
    output = tmp_path / f"out{suffix}"
    uw("run", tmp_path / "in.png", output, *SURVEY, "--set", "output_encoding=bgr16")
    assert cv2.imread(str(output), cv2.IMREAD_UNCHANGED).dtype == np.uint16
    with Image.open(output) as image:
        tags = image.getexif()
        assert (tags[MODEL], tags.get_ifd(GPS_IFD)[GPS_ALTITUDE]) == ("Prosilica", 3021.5)
        assert tags.get_ifd(EXIF_IFD)[DATE_TIME_ORIGINAL] == "2024:05:06 07:08:09"
        assert image.info["icc_profile"] == b"a profile" and (suffix == ".tif" or image.text == {"Comment": "IDAT"})


@pytest.mark.parametrize("method", ["none", "survey", "auto"])
def test_a_dim_16_bit_photo_becomes_a_bright_jpeg(tmp_path, method):
    cv2.imwrite(str(tmp_path / "in.tif"), murky().astype(np.uint16) * 15)
    assert "with 8 bits" in uw("run", tmp_path / "in.tif", tmp_path / "out.jpg", "--method", method).err
    assert read(tmp_path / "out.jpg").mean() > 100


@pytest.mark.parametrize("pixel_format", ["gray16le", "gbrp12le", "yuv420p12le"])
def test_a_dim_video_of_more_than_8_bits_is_exposed_before_it_is_reduced(tmp_path, pixel_format):
    pytest.importorskip("av", reason="needs PyAV")
    frame = murky() if pixel_format != "gray16le" else murky()[..., [1, 1, 1]]
    raw_input = "-f", "rawvideo", "-pix_fmt", "bgr48le", "-s", "160x120", "-i", "-"
    ffmpeg.ffmpeg(
        *raw_input,
        "-c:v",
        "ffv1",
        "-pix_fmt",
        pixel_format,
        tmp_path / "in.mkv",
        data=(frame.astype(np.uint16) * 20).tobytes(),
    )
    uw("run", tmp_path / "in.mkv", tmp_path / "%d.jpg", "--method", "none")
    result = read(tmp_path / "1.jpg")
    assert result.mean() > 100 and difference(result * (frame.mean() / result.mean()), frame).mean() < 3.5
