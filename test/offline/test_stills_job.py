"""`uw-enhance run` with an output such as stills/%04d.jpg."""

import os
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from PIL import Image

from support import ffmpeg
from support.command import read_table, refused, snapshot, uw
from support.pictures import read
from uw_enhance_ros import Enhancer

LOSSLESS = "-c:v", "ffv1", "-pix_fmt", "bgr0"
DATED = "-metadata", "creation_time=2024-05-06T23:59:59.000000Z"


def captured(path):
    with Image.open(path) as image:
        tags = image.getexif().get_ifd(0x8769)
    return datetime.strptime(f"{tags[0x9003]}.{tags[0x9291]}{tags[0x9011]}", "%Y:%m:%d %H:%M:%S.%f%z") if tags else None


@pytest.fixture
def video(tmp_path):
    """Two seconds at 10 Hz, without a date."""
    return ffmpeg.film(tmp_path / "dive.mkv", *LOSSLESS)


def test_the_stills_of_a_video_are_frames_of_the_running_enhancer(tmp_path, video):
    output = tmp_path / "stills/%04d.png"
    result = uw(
        "run", video, output, "--every", 0.5, "--set", "noise_reduction=1", "--metrics", output.parent / "m.csv"
    )
    assert sorted(os.listdir(output.parent)) == ["0001.png", "0002.png", "0003.png", "0004.png", "m.csv"]
    enhancer = Enhancer(noise_reduction=1)
    live = [enhancer.process(frame, 1 + number / 10) for number, frame in enumerate(ffmpeg.dive())]
    np.testing.assert_array_equal(list(map(read, sorted(output.parent.glob("*.png")))), live[::5])
    assert "4 stills, none of them with the time" in result.out and captured(output.parent / "0001.png") is None
    assert len(read_table(output.parent / "m.csv")) == 20


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp"])
def test_a_still_has_the_videos_date_plus_its_own_time(tmp_path, suffix):
    video = ffmpeg.film(tmp_path / "dive.mp4", *ffmpeg.X264, *DATED)
    uw("run", video, tmp_path / f"s/%d{suffix}", "--every", 0.65, "--start", 0.3)
    start = datetime(2024, 5, 6, 23, 59, 59, tzinfo=timezone.utc)
    assert list(map(captured, sorted((tmp_path / "s").iterdir()))) == [
        start + timedelta(seconds=s) for s in (0.3, 1, 1.6)
    ]


@pytest.mark.parametrize("storage", ["db3", "mcap", "bag"])
def test_the_stills_of_a_bag_are_its_enhanced_frames_with_their_stamps(tmp_path, recordings, storage):
    ros1 = storage == "bag"
    bag = recordings.record(tmp_path / "in", recordings.dive(9, ros1), storage)
    output = tmp_path / ("out.bag" if ros1 else "out")
    uw("run", bag, output)
    uw("run", bag, tmp_path / "s/cam_%d.png", "--every", 0.2, "--topic", "/cam/image_raw")
    stills = sorted((tmp_path / "s").iterdir())
    enhanced = recordings.on(recordings.read(output), "/cam/enhanced/image")
    np.testing.assert_array_equal(list(map(read, stills)), [recordings.pixels(row, ros1) for row in enhanced[::4]])
    assert [captured(path).timestamp() for path in stills] == pytest.approx(
        [recordings.stamp(number) / 1e9 for number in (0, 4, 8)], abs=2e-6, rel=0
    )


def test_a_bag_of_a_simulation_gives_stills_without_a_date_and_none_for_a_gap(tmp_path, recordings):
    times_s = 1.0, 1.1, 1.2, 7.25, 7.3, 7.5
    rows = [recordings.image_row("/image", recordings.frames(1)[0], round(1e9 * time_s)) for time_s in times_s]
    assert (
        "3 stills, none" in uw("run", recordings.record(tmp_path / "in", rows), tmp_path / "%d.jpg", "--every", 0.5).out
    )


def test_earlier_stills_are_replaced_only_by_force_and_none_is_deleted(tmp_path, video):
    pattern = tmp_path / "100% %02d.jpg"
    (tmp_path / "100% 7.jpg").write_text("not of the series")
    uw("run", video, pattern, "--every", 0.5)
    before = snapshot(tmp_path)
    assert "--force" in refused("run", video, pattern, "--every", 1) and snapshot(tmp_path) == before
    assert "2 older files fit the pattern too" in uw("run", video, pattern, "--every", 1, "--force").err
    assert snapshot(tmp_path) == before | {"100% 02.jpg": before["100% 03.jpg"]}


def test_mistakes_are_refused_with_the_way_to_get_stills_and_leave_nothing(tmp_path, video):
    other = ffmpeg.film(tmp_path / "other.mkv", *LOSSLESS)
    for arguments in [
        (video, tmp_path / "out.mp4", "--every", 1),
        (video, tmp_path / "still.jpg"),
        (video, tmp_path / "%d_%d.jpg"),
        (video, other, tmp_path / "s/%d.jpg"),
    ]:
        assert "stills/%04d.jpg" in refused("run", *arguments)
    assert "--crf is for" in refused("run", video, tmp_path / "s/%d.jpg", "--crf", 20)
    assert "no frame between" in refused("run", video, tmp_path / "s/%d.jpg", "--start", 9)
    assert "which is a file" in refused("run", video, other / "s/%d.jpg")
    assert sorted(os.listdir(tmp_path)) == ["dive.mkv", "other.mkv"]
