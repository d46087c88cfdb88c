"""Which frames of a recording `uw-enhance compare` samples, and how it pairs them with their references."""

import re

import cv2
import numpy as np
import pytest

from support import ffmpeg
from support.command import refused, snapshot, uw
from support.pictures import murky
from uw_enhance_ros.offline.report.sampling import open_sampler

FRAME_RATE = 20  # Hz, which is also that of recordings.stamp()
# Twelve seconds of plain frames, each of which has its number as its grey level
NUMBERED_FRAMES = np.broadcast_to(np.arange(240, dtype=np.uint8)[:, None, None, None], (240, 48, 64, 3))


def assert_sampled_by_seeking(path, scratch):
    with open_sampler(path, "", None, {}, scratch) as sampler:
        sampler.source.frames = None  # Reading the recording through would now fail.
        samples = list(sampler.samples(4))
    np.testing.assert_allclose([sample.position for sample in samples], [0, 4, 8, 12], atol=2.6)
    for sample in samples:
        frame_number = FRAME_RATE * sample.position
        assert sample.frame.mean() == pytest.approx(frame_number, abs=2)
        assert sample.next_frame.mean() == pytest.approx(frame_number + 1, abs=2)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.h264"])
def test_a_long_video_is_sampled_by_seeking(tmp_path, name):
    video = ffmpeg.film(tmp_path / name, *ffmpeg.X264, "-g", 8, "-crf", 5, frames=NUMBERED_FRAMES, rate=FRAME_RATE)
    assert_sampled_by_seeking(video, tmp_path)


def test_a_long_bag_of_images_is_sampled_by_seeking(tmp_path, recordings):
    rows = [
        recordings.image_row("/cam", frame.copy(), recordings.stamp(number))
        for number, frame in enumerate(NUMBERED_FRAMES)
    ]
    assert_sampled_by_seeking(recordings.record(tmp_path / "in", rows), tmp_path)


def test_a_long_bag_of_video_packets_is_sampled_by_seeking(tmp_path, recordings):
    rows = [
        recordings.packet_row("/video", recordings.FOXGLOVE, "h264", packet, recordings.stamp(number))
        for number, packet in enumerate(ffmpeg.access_units(tmp_path, "h264", frames=NUMBERED_FRAMES))
    ]
    assert_sampled_by_seeking(recordings.record(tmp_path / "in", rows), tmp_path)


def test_a_video_is_sampled_from_end_to_end_in_step_with_its_reference(tmp_path):
    video = ffmpeg.film(tmp_path / "in.avi", "-c:v", "ffv1", frames=ffmpeg.dive(42))
    uw("compare", video, "--reference", video, "--methods", "clahe", "--frames", 3, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert re.findall("<option>(.*?)<", page) == ["0.0 s", "2.0 s", "4.0 s"]
    assert "raw</a></td><td>inf</td>" in page, "the raw frames equal their references, so their PSNR is infinite"


def test_undecodable_frames_of_a_bag_are_passed_over_and_its_topic_is_escaped(tmp_path, recordings):
    rows = [row._replace(topic=row.topic.replace("cam", "<b>")) for row in recordings.dive()]
    rows[0] = rows[0]._replace(data=b"")
    bag = recordings.record(tmp_path / "in", rows)
    result = uw("compare", bag, "--methods", "auto", "--out", tmp_path / "report.html")
    assert "5 frames of /<b>/image_raw" in result.out
    assert "1 frames could not be decoded" in result.err
    assert "<b>" not in (tmp_path / "report.html").read_text()


def test_a_missing_reference_is_named_and_no_page_is_written(tmp_path):
    for name in ("in/1.png", "in/2.png", "in/3.png", "truth/1.png", "truth/3.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        cv2.imwrite(str(tmp_path / name), murky())
    before = snapshot(tmp_path)
    error = refused("compare", tmp_path / "in", "--reference", tmp_path / "truth", "--out", tmp_path / "report.html")
    assert "no picture named like 2" in error
    assert snapshot(tmp_path) == before
