"""One bad file costs only itself, a fault of the machine is not the file's, and a rerun does just what has changed."""

import cProfile
import errno
import os
import pstats
import resource
import struct
import sys
import tempfile

import cv2
import numpy as np
import pytest

from support import ffmpeg
from support.command import NO_ENHANCEMENT, finish, read_table, refused, start, uw
from support.pictures import difference, murky, read
from uw_enhance_ros import enhance
from uw_enhance_ros.cli import exit_codes

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")

COMMAND = "run", "card", "out", "--metrics", "table.csv"


@pytest.fixture
def card(tmp_path, monkeypatch):
    """A card with one folder of three BMP files, which all have the same size in bytes."""
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "card/100"
    folder.mkdir(parents=True)
    for index, name in enumerate("abc"):
        cv2.imwrite(str(folder / f"{name}.bmp"), murky(index=20 * index))
    return folder


def inodes(folder):
    """A file that is written again is a new file."""
    return {path.name: path.stat().st_ino for path in folder.glob("*.bmp")}


def test_only_replaced_and_new_photos_are_done_again(card, tmp_path):
    uw(*COMMAND)
    before = inodes(tmp_path / "out/100")
    for name in "bd":
        cv2.imwrite(str(card / f"{name}.bmp"), murky(index=99))
    uw(*COMMAND)
    after = inodes(tmp_path / "out/100")
    assert [name for name in sorted(after) if after[name] != before.get(name)] == ["b.bmp", "d.bmp"]
    for name in "bd":
        assert difference(read(tmp_path / f"out/100/{name}.bmp"), enhance(murky(index=99))).max() == 0
    rows = read_table(tmp_path / "table.csv")
    uw("run", "card", "fresh", "--metrics", "fresh.csv")
    assert rows == read_table(tmp_path / "fresh.csv")


def test_a_photo_that_was_only_touched_is_not_done_again(card):
    uw(*COMMAND)
    os.utime(card / "a.bmp", (1, 1))
    assert "skipped" in uw(*COMMAND).out


def test_a_card_under_another_path_is_known_by_its_content(card, tmp_path):
    uw(*COMMAND)
    (tmp_path / "card").rename(tmp_path / "card1")
    assert "1 skipped" in uw("run", "card1", "out").out
    before = inodes(tmp_path / "out/100")
    cv2.imwrite("card1/100/b.bmp", murky(index=99))
    assert "another input" in uw("run", "card1", "out", code=exit_codes.FAILURE).err
    assert inodes(tmp_path / "out/100") == before


def test_a_photo_that_is_gone_is_named_and_its_output_kept(card, tmp_path):
    uw(*COMMAND)
    (card / "b.bmp").unlink()
    assert "gone, such as b.bmp" in uw(*COMMAND).err
    assert (tmp_path / "out/100/b.bmp").exists()


def test_an_unreadable_photo_costs_only_itself_and_is_done_once_it_can_be_read(card, tmp_path):
    content = (card / "b.bmp").read_bytes()
    (card / "b.bmp").unlink()
    (card / "b.bmp").symlink_to("/proc/self/mem")  # A regular file that not even root can read from its start
    assert "b.bmp" in uw(*COMMAND, code=exit_codes.FAILURE).err
    before = inodes(tmp_path / "out/100")
    assert sorted(before) == ["a.bmp", "c.bmp"]

    (card / "b.bmp").unlink()
    (card / "b.bmp").write_bytes(content)
    uw(*COMMAND)
    after = inodes(tmp_path / "out/100")
    assert after.pop("b.bmp")
    assert after == before


def assert_fails_for_lack_of_memory(megabytes, *command):
    cap = (megabytes << 20,) * 2
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    result = finish(start(*command, env=environment, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, cap)))
    assert result.code == exit_codes.FAILURE
    assert "not enough memory" in result.err
    assert "damaged" not in result.err and "Traceback" not in result.err


def test_a_video_that_lacks_memory_says_so_at_whichever_step_that_shows(tmp_path):
    path = ffmpeg.film(
        tmp_path / "a.mp4", *ffmpeg.X264, "-s", "7680x4320", "-preset", "ultrafast", frames=ffmpeg.dive(6)
    )
    for megabytes in (800, 1000, 1100, 1200, 1400):
        assert_fails_for_lack_of_memory(megabytes, "run", path, tmp_path / "b.mp4")
        assert list(tmp_path.iterdir()) == [path]


def test_a_photo_that_lacks_memory_fails_and_is_done_by_the_next_run(card, tmp_path):
    cv2.imwrite(str(card / "large.jpg"), cv2.resize(murky(), (8200, 6100)))
    assert_fails_for_lack_of_memory(700, *COMMAND)
    assert not (tmp_path / "out/100/large.jpg").exists()

    uw(*COMMAND)
    assert read(tmp_path / "out/100/large.jpg").std() > 1.5 * murky().std(axis=(0, 1)).mean()


def test_a_photo_that_lacks_a_library_fails_and_is_done_by_the_next_run(card, tmp_path, monkeypatch):
    tifffile = pytest.importorskip("tifffile", reason="needs tifffile")
    planes = np.moveaxis(murky(), 2, 0).astype(np.uint16) * 257
    tifffile.imwrite(card / "planar.tif", planes, photometric="rgb", planarconfig="separate")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "tifffile", None)
        assert "tifffile" in uw(*COMMAND, code=exit_codes.FAILURE).err
    assert not (tmp_path / "out/100/planar.tif").exists()
    uw(*COMMAND)
    assert tifffile.imread(tmp_path / "out/100/planar.tif").shape == (120, 160, 3)


def test_a_photo_over_the_limit_is_refused_by_its_header(tmp_path):
    data = bytearray(cv2.imencode(".jpg", murky())[1])
    size_offset = data.index(b"\xff\xc0") + 5
    data[size_offset : size_offset + 4] = np.array([9000, 12000], ">u2").tobytes()  # The pixels are not there.
    (tmp_path / "a.jpg").write_bytes(data)
    assert "12000 x 9000" in refused("run", tmp_path / "a.jpg", tmp_path / "b.jpg")


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.ppm", b"P6 20000 15000 255 "),
        ("a.bmp", struct.pack("<2sIIIIiiHH24x", b"BM", 0, 0, 54, 40, 20000, 15000, 1, 24)),
    ],
)
def test_a_photo_far_over_the_limit_is_not_called_damaged(tmp_path, name, header):
    (tmp_path / name).write_bytes(header + bytes(100))
    assert "over the limit" in refused("run", tmp_path / name, tmp_path / "b.jpg")


def test_the_work_for_named_files_is_in_proportion_to_their_number(tmp_path):
    def count_calls(file_count):
        paths = [tmp_path / f"{number}.bmp" for number in range(file_count)]
        for path in paths:
            cv2.imwrite(str(path), murky(16, 12))
        with cProfile.Profile() as profile:
            uw("run", *paths, tmp_path / f"out{file_count}", *NO_ENHANCEMENT)
        return pstats.Stats(profile).total_calls

    count_calls(2)  # The first run imports what the others need.
    assert count_calls(160) < 4.1 * count_calls(40)


def test_a_folder_that_cannot_be_written_is_named(card, tmp_path, monkeypatch):
    def deny(prefix, dir):  # Permissions do not stop root, who runs the tests in a container.
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), f"{dir}/{prefix}abcd")

    monkeypatch.setattr(tempfile, "mkdtemp", deny)
    error = uw("run", card / "a.bmp", tmp_path / "out/a.png", code=exit_codes.FAILURE).err
    assert "out/a.png" in error and "Read-only" in error
    assert "partial" not in error


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.mkv"])
def test_an_output_has_the_modification_time_of_its_input(tmp_path, name):
    if name.endswith("mkv"):
        ffmpeg.film(tmp_path / name, *ffmpeg.X264)
    else:
        cv2.imwrite(str(tmp_path / name), murky())
    os.utime(tmp_path / name, (1_500_000_000, 1_500_000_000))
    uw("run", tmp_path / name, tmp_path / f"new_{name}")
    assert (tmp_path / f"new_{name}").stat().st_mtime == 1_500_000_000
