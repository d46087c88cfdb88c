"""The progress bars of `uw-enhance`."""

import re

import cv2
import pytest

from support.command import finish, run_on_terminal, start
from support.pictures import murky

TIME_LEFT = re.compile(r"<\d\d:\d\d")  # tqdm shows [elapsed<remaining].


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "in").mkdir()
    paths = [tmp_path / f"in/{number}.png" for number in range(10)]
    for number, path in enumerate(paths):
        cv2.imwrite(str(path), murky(index=number))
    return paths


def test_a_terminal_shows_the_frames_done_their_rate_and_the_time_left(tmp_path, photos):
    shown = run_on_terminal("run", tmp_path / "in", tmp_path / "out").err
    assert "/10 [" in shown
    assert "frames/s" in shown
    assert TIME_LEFT.search(shown)


def test_a_batch_shows_the_inputs_done_and_the_time_left(tmp_path, photos):
    result = run_on_terminal("run", *photos[:2], tmp_path / "out")
    assert "2 done, 0 skipped, 0 failed" in result.out
    assert "0 of 2 inputs" in result.err
    assert TIME_LEFT.search(result.err)


def test_a_pipe_gets_no_progress_bar(tmp_path, photos):
    result = finish(start("run", tmp_path / "in", tmp_path / "out"))
    assert (result.code, result.err) == (0, "")
