"""No flag lets a run write over anything that it reads."""

import os

import cv2
import pytest

from support import ffmpeg
from support.command import refused, snapshot, uw
from support.pictures import murky

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("card", "out"):
        (tmp_path / name).mkdir()
        cv2.imwrite(f"{name}/{name}.png", murky())


def assert_refused_and_unchanged(folder, command):
    before = snapshot(folder)
    assert "would change the input" in refused("run", *command.split(), "--force")
    assert snapshot(folder) == before


@pytest.mark.parametrize("inputs", ["card", "card/out.png"])
def test_an_input_that_is_a_link_into_the_output_folder(tmp_path, inputs):
    (tmp_path / "card/out.png").symlink_to("../out/out.png")
    assert_refused_and_unchanged(tmp_path, f"{inputs} out")


def test_such_a_link_among_named_files_costs_only_itself(tmp_path):
    (tmp_path / "card/out.png").symlink_to("../out/out.png")
    original = snapshot(tmp_path / "out/out.png")
    assert "would change the input" in uw("run", "card/out.png", "card/card.png", "out", "--force", code=1).err
    assert snapshot(tmp_path / "out/out.png") == original
    assert (tmp_path / "out/card.png").exists()


def test_an_input_that_is_a_link_to_the_output_of_another_input(tmp_path):
    (tmp_path / "out/out.png").rename(tmp_path / "out/card.png")
    (tmp_path / "link.png").symlink_to("out/card.png")
    assert_refused_and_unchanged(tmp_path, "card/card.png link.png out")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_output_that_is_another_name_of_the_input(tmp_path, link):
    link(tmp_path / "card/card.png", tmp_path / "other.png")
    assert_refused_and_unchanged(tmp_path, "card/card.png other.png")


def test_a_table_in_place_of_the_subtitles(tmp_path):
    ffmpeg.film(tmp_path / "dive.mp4", *ffmpeg.X264)
    (tmp_path / "dive.srt").write_text("1\n00:00:00,000 --> 00:00:01,000\n12 m\n")
    assert_refused_and_unchanged(tmp_path, "dive.mp4 out/new.mp4 --metrics dive.srt")


def test_a_table_in_place_of_the_parameter_file(tmp_path):
    (tmp_path / "tuned.yaml").write_text("/**:\n  ros__parameters:\n    strength: 0.5\n")
    assert_refused_and_unchanged(tmp_path, "card new --params-file tuned.yaml --metrics tuned.yaml")


def test_a_link_to_a_photo_elsewhere_is_no_obstacle(tmp_path):
    (tmp_path / "card/linked.png").symlink_to("../out/out.png")
    uw("run", "card", "new")
    assert {path.name for path in (tmp_path / "new").glob("*.png")} == {"card.png", "linked.png"}
