"""Tags that are not UTF-8, which each version of PyAV reads in its own way."""

import os

import pytest

from support import ffmpeg
from support.command import uw

LATIN_1_TEXT = "café".encode("latin-1")


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_tags_that_are_not_utf8_are_written_as_valid_text(tmp_path, suffix):
    title = "title=" + os.fsdecode(LATIN_1_TEXT)
    options = (*ffmpeg.X264, "-c:a", "aac", "-metadata", title, "-metadata:s:a", title)
    source = ffmpeg.film(tmp_path / "in.mkv", *options, sound="sine=d=2")
    assert source.read_bytes().count(LATIN_1_TEXT) == 2

    output = tmp_path / f"out{suffix}"
    assert "20 of 20 frames" in uw("run", source, output).out
    assert "caf\ufffd".encode() in output.read_bytes()
    assert LATIN_1_TEXT not in output.read_bytes()
