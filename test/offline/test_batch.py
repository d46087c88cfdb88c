"""How a batch is planned: which inputs become jobs, and where their outputs go."""

import os

import cv2
import pytest

from support import ffmpeg
from support.command import read_table, refused, snapshot, uw
from support.pictures import difference, murky, read
from uw_enhance_ros import enhance

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")


def output_files(folder):
    """Returns the relative paths of the files in a batch's output, without its records."""
    paths = {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}
    return {path for path in paths if not path.startswith(".uw-enhance")}


@pytest.fixture
def card(tmp_path):
    """A camera's memory card with one video, two photos, four files to skip, and a link that leads in a circle."""
    folder = tmp_path / "card/DCIM/100CAM"
    video = ffmpeg.film(folder / "A.MP4", *ffmpeg.X264, frames=ffmpeg.dive(3))
    (folder / "A.LRV").write_bytes(video.read_bytes())  # A GoPro's low-resolution copy
    jpeg = cv2.imencode(".jpg", murky())[1].tobytes()
    for name in ("B.JPG", "../../cover.jpg", "A.THM", "B.DNG", "._B.JPG"):
        (folder / name).write_bytes(jpeg)
    (folder / "loop").symlink_to("..")
    return tmp_path / "card"


def test_a_card_is_mirrored_and_a_second_run_adds_what_is_new(tmp_path, card):
    output = tmp_path / "out"
    command = "run", card, output, "--metrics", output / "m.csv"
    original_video = snapshot(card / "DCIM/100CAM/A.MP4")
    result = uw(*command)
    assert output_files(output) == {"DCIM/100CAM/A.MP4", "DCIM/100CAM/B.JPG", "cover.jpg", "m.csv"}
    assert "Skipped 4 other" in result.out and "1 .LRV" in result.out and "develop it first" in result.out
    assert not result.err
    assert len(ffmpeg.times(output / "DCIM/100CAM/A.MP4")) == 3
    assert snapshot(card / "DCIM/100CAM/A.MP4") == original_video
    assert difference(read(output / "DCIM/100CAM/B.JPG"), enhance(read(card / "DCIM/100CAM/B.JPG"))).mean() < 3

    ffmpeg.film(card / "DCIM/100CAM/C.MTS", *ffmpeg.X264, frames=ffmpeg.dive(3))
    (card / "DCIM/D.MP4").write_text("no video")
    assert "1 done, 3 skipped, 1 failed" in uw(*command, code=1).out
    inputs = {row["input"] for row in read_table(output / "m.csv")}
    assert inputs == {"card/", "DCIM/100CAM", "DCIM/100CAM/A.MP4", "DCIM/100CAM/C.MTS.mp4"}


def test_the_output_of_a_card_can_neither_lie_in_it_nor_be_one_video(tmp_path, card):
    assert "would change the input" in refused("run", card, card / "DCIM/out")
    assert "the output is a folder" in refused("run", card, tmp_path / "out.mp4")
    assert os.listdir(tmp_path) == ["card"]


def test_sidecar_files_among_the_inputs_get_no_job_and_subtitles_follow_their_video(tmp_path, card):
    folder = card / "DCIM/100CAM"
    ffmpeg.film(folder / "dive.mkv", *ffmpeg.X264, frames=ffmpeg.dive(3))
    (folder / "dive.ass").write_text("[Script Info]\n")
    inputs = [folder / name for name in ("A.MP4", "A.LRV", "A.THM", "dive.ass", "dive.mkv")]
    summary = uw("run", *inputs, tmp_path / "out").out
    assert output_files(tmp_path / "out") == {"A.MP4", "dive.mkv", "dive.ass"}
    assert "2 done, 0 skipped, 0 failed" in summary and "Skipped 2 other" in summary


def test_no_output_can_overwrite_an_input(tmp_path, dives, bad_video):
    monday, tuesday = dives
    assert "would change the input" in refused("run", monday, bad_video, tuesday, monday)
    before = snapshot(monday.parent)
    assert "would change the input" in uw("run", monday, bad_video, monday.parent, "--force", code=1).err
    assert snapshot(monday.parent) == before


def test_a_tree_of_bags_gives_a_job_for_each(tmp_path, recordings):
    recordings.record(tmp_path / "dives/monday/first", recordings.dive(2))
    recordings.record(tmp_path / "dives/old.bag", recordings.dive(2, ros1=True), "bag")
    recordings.write_mcap(tmp_path / "dives/bare.mcap", recordings.dive(2))
    assert "3 done" in uw("run", tmp_path / "dives", tmp_path / "out").out
    for name in ("monday/first", "old.bag", "bare.mcap"):
        assert len(recordings.on(recordings.read(tmp_path / "out" / name), "/cam/enhanced/image")) == 2


def test_a_folder_of_bare_mcap_files_is_not_taken_for_one_split_bag(tmp_path, recordings):
    folder = tmp_path / "dives"
    folder.mkdir()
    for name in ("north.mcap", "south.mcap"):
        recordings.write_mcap(folder / name, recordings.dive())
    assert "2 done" in uw("run", folder, tmp_path / "out").out
    assert "Name one, such as" in refused("compare", folder, "--out", tmp_path / "report.html")


def test_a_single_input_joins_the_others_in_their_output_folder(tmp_path, recordings):
    bags = [recordings.record(tmp_path / f"{name}.bag", recordings.dive(1, ros1=True), "bag") for name in "abc"]
    uw("run", bags[0], f"{tmp_path}/out/")
    uw("run", *bags[1:], tmp_path / "out")
    uw("run", bags[1], tmp_path / "out", "--force", "--method", "slam")
    assert output_files(tmp_path / "out") == {"a.bag", "b.bag", "c.bag"}


def test_a_bag_is_not_taken_for_a_forgotten_output_folder(tmp_path, recordings):
    bags = [recordings.record(tmp_path / name, recordings.dive(1)) for name in ("first", "second", "last dive")]
    assert "is a bag" in refused("run", *bags)
