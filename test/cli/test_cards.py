"""Camera cards, folders of dives, side files and sets of photos."""

import csv
import itertools
import json
import os

import cv2
import numpy as np
import pytest
from PIL import Image

pytest.importorskip("av", reason="needs PyAV")

from support import ffmpeg as f
from support.command import on_a_terminal, refused, snapshot, uw
from support.pictures import difference, murky, read
from uw_enhance_ros import enhance

ASS = (
    "[Script Info]\r\nScriptType: v4.00+\r\n\r\n[Events]\r\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, "
    "MarginV, Effect, Text\r\nDialogue: 0,0:00:00.00,0:00:00.50,Default,,0,0,0,,12 m\r\n"
    "Dialogue: 0,0:00:00.80,0:00:01.20,Default,,0,0,0,,13 m, 4 °C\r\n"
    "Dialogue: 0,0:00:01.50,0:00:02.00,Default,,0,0,0,,14 m\r\n"
)
SRT = (
    "1\n00:00:00,000 --> 00:00:00,500\n12 m\n\n2\n00:00:00,800 --> 00:00:01,200\n13 m\n4 °C\n\n"
    "3\n00:00:01,500 --> 00:00:02,000\n14 m\n"
)


def names(folder):
    return {name for name, data in snapshot(folder).items() if data is not False and not name.startswith(".uw-enh")}


@pytest.fixture
def card(tmp_path):
    folder = tmp_path / "card/DCIM/100CAM"
    f.film(folder / "A.MP4", *f.X264, frames=f.dive(3))
    f.film(folder / "A.LRV", *f.X264, "-f", "mp4", frames=f.dive(3))
    for name in ("A.THM", "B.JPG", "B.DNG", "._B.JPG", "../../cover.jpg"):
        (folder / name).write_bytes(cv2.imencode(".jpg", murky())[1].tobytes())
    (folder / "loop").symlink_to("..")
    return tmp_path / "card"


def test_a_card_is_mirrored_and_a_second_run_adds_what_is_new(tmp_path, card):
    before, out = snapshot(card / "DCIM/100CAM/A.MP4"), tmp_path / "out"
    ran = uw("run", card, out, "--metrics", out / "m.csv")
    assert names(out) == {"DCIM/100CAM/A.MP4", "DCIM/100CAM/B.JPG", "cover.jpg", "m.csv"}
    assert "Skipped 4 other" in ran.out and "1 .LRV" in ran.out and "develop it first" in ran.out and not ran.err
    assert len(f.times(out / "DCIM/100CAM/A.MP4")) == 3 and snapshot(card / "DCIM/100CAM/A.MP4") == before
    assert difference(read(out / "DCIM/100CAM/B.JPG"), enhance(read(card / "DCIM/100CAM/B.JPG"))).mean() < 3

    f.film(card / "DCIM/100CAM/C.MTS", *f.X264, frames=f.dive(3))
    (card / "DCIM/D.MP4").write_text("no video")
    assert "1 done, 3 skipped, 1 failed" in uw("run", card, out, "--metrics", out / "m.csv", code=1).out
    with (out / "m.csv").open() as file:
        inputs = {row["input"] for row in csv.DictReader(file)}
    assert inputs == {"card/", "DCIM/100CAM", "DCIM/100CAM/A.MP4", "DCIM/100CAM/C.MTS.mp4"}


def test_no_output_may_lie_in_a_card_or_be_one_video(tmp_path, card):
    assert "would change the input" in refused("run", card, card / "DCIM/out")
    assert "the output is a folder" in refused("run", card, tmp_path / "out.mp4")
    assert os.listdir(tmp_path) == ["card"]


def test_a_folder_of_bags_is_taken_whole(tmp_path):
    pytest.importorskip("mcap", reason="needs the mcap package")
    from support import recordings as r

    r.record(tmp_path / "dives/monday/first", r.dive(2))
    r.record(tmp_path / "dives/old.bag", r.dive(2, ros1=True), "bag")
    r.write_mcap(tmp_path / "dives/bare.mcap", r.dive(2))
    assert "3 done" in uw("run", tmp_path / "dives", tmp_path / "out").out
    for name in ("monday/first", "old.bag", "bare.mcap"):
        assert len(r.on(r.read(tmp_path / "out" / name), "/cam/enhanced/image")) == 2


def test_side_files_among_the_inputs_are_skipped_and_progress_shows_the_time_left(tmp_path, card):
    folder = card / "DCIM/100CAM"
    f.film(folder / "dive.mkv", *f.X264)
    (folder / "dive.ass").write_text(ASS)
    inputs = (folder / name for name in ("A.MP4", "A.LRV", "A.THM", "dive.ass", "dive.mkv"))
    out, shown = on_a_terminal("run", *inputs, tmp_path / "out")
    assert names(tmp_path / "out") == {"A.MP4", "dive.mkv", "dive.ass"}
    assert "2 done, 0 skipped, 0 failed" in out and "Skipped 2 other" in out
    assert "0 of 2 inputs" in shown and "<00:0" in shown


def test_a_batch_that_release_1_0_began_is_resumed(tmp_path):
    for name in ("a.png", "b.png", "out/a.png"):
        (tmp_path / "out/.uw-enhance").mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(tmp_path / name), murky())
    source = {"input": str(tmp_path / "a.png"), "bytes": (tmp_path / "a.png").stat().st_size, "values": {}}
    record = {**source, "topics": [], "replace": False, "side_by_side": False, "rate": 0.0}
    (tmp_path / "out/.uw-enhance/a.png.json").write_text(json.dumps(record))
    ran = uw("run", tmp_path / "a.png", tmp_path / "b.png", tmp_path / "out")
    assert "1 done, 1 skipped, 0 failed" in ran.out and not ran.err


@pytest.mark.parametrize(("suffix", "text"), [(".ass", ASS), (".SRT", SRT), (".srt", SRT.replace("\n", "\r"))])
def test_subtitles_go_beside_the_output_and_stay_in_step(tmp_path, suffix, text):
    clip = f.film(tmp_path / "dive.mkv", *f.X264)
    clip.with_suffix(suffix).write_bytes(text.encode())
    uw("run", clip, tmp_path / "whole.mp4")
    assert (tmp_path / f"whole{suffix}").read_bytes() == text.encode()
    uw("run", clip, tmp_path / "part.mp4", "--start", 1, "--end", 1.8)
    cues = f.probe(tmp_path / f"part{suffix}", "-show_entries", "packet=pts_time,duration_time")["packets"]
    assert [(float(cue["pts_time"]), float(cue["duration_time"])) for cue in cues] == [(0, 0.2), (0.5, 0.3)]
    assert "4 °C" in (tmp_path / f"part{suffix}").read_text("utf-8")

    uw("run", clip, tmp_path / "dive.mp4")  # They are beside it already.
    assert "would change the input" in refused("run", clip, tmp_path / "dive.mov", "--start", 1, "--force")
    assert "--force" in refused("run", clip, tmp_path / "part.mov")
    assert clip.with_suffix(suffix).read_bytes() == text.encode()


def test_subtitles_within_a_video_are_copied_or_named(tmp_path):
    (tmp_path / "t.srt").write_text(SRT, "utf-8")
    f.ffmpeg("-i", f.film(tmp_path / "v.mkv", *f.X264), "-i", tmp_path / "t.srt", "-c", "copy", tmp_path / "in.mkv")
    uw("run", tmp_path / "in.mkv", tmp_path / "out.mkv")
    assert f.packets(tmp_path / "out.mkv", "s") == f.packets(tmp_path / "in.mkv", "s")
    assert "subtitle track" in uw("run", tmp_path / "in.mkv", tmp_path / "out.mp4").out


def test_jfif_and_heic_are_enhanced_and_keep_their_format_and_exif(tmp_path):
    pytest.importorskip("pillow_heif", reason="needs pillow-heif").register_heif_opener()
    (tmp_path / "in").mkdir()
    exif = Image.Exif()
    exif[271] = "Nautilus"
    for name, kind in ("a.jfif", "JPEG"), ("b.HEIC", "HEIF"):
        Image.fromarray(murky()[..., ::-1]).save(tmp_path / "in" / name, kind, quality=95, exif=exif.tobytes())
    assert "2 of 2 pictures" in uw("run", tmp_path / "in", tmp_path / "out").out
    for name, kind in ("a.jfif", "JPEG"), ("b.HEIC", "HEIF"):
        with Image.open(tmp_path / "out" / name) as new, Image.open(tmp_path / "in" / name) as old:
            assert (new.format, new.getexif()[271]) == (kind, "Nautilus")
            assert difference(np.asarray(new)[..., ::-1], enhance(np.asarray(old)[..., ::-1])).mean() < 4


def test_camera_raw_is_to_be_developed_first(tmp_path):
    (tmp_path / "in").mkdir()
    (raw := tmp_path / "in/a.DNG").write_bytes(cv2.imencode(".tif", murky())[1].tobytes())
    for words in ("run", raw, tmp_path / "a.jpg"), ("run", raw.parent, tmp_path / "out"), ("compare", raw):
        assert "develop it first" in refused(*words)


@pytest.mark.parametrize("method", ["auto", "icm", "hist_eq"])
def test_uniform_gives_a_spot_the_same_colour_in_every_photo(tmp_path, method):
    survey = (murky(480, 120) * np.linspace([1, 0.6, 0.5], [0.6, 1, 1.2], 480)).clip(0, 255).astype(np.uint8)
    (tmp_path / "in").mkdir()
    for number in range(5):
        cv2.imwrite(str(tmp_path / f"in/{number}.png"), survey[:, 80 * number : 80 * number + 160])

    def mismatch(name, *flags):
        uw("run", tmp_path / "in", tmp_path / name, "--method", method, *flags)
        photos = [read(tmp_path / name / f"{number}.png") for number in range(5)]
        assert difference(photos[2], survey[:, 160:320]).mean() > 10
        return max(difference(a[:, 80:], b[:, :80]).mean() for a, b in itertools.pairwise(photos))

    assert mismatch("one", "--uniform") < 0.1 and mismatch("each") > 3
    assert "one of them" in refused("run", tmp_path / "in", tmp_path / "x", "--uniform", "--rate", 2)
