"""`uw-enhance run` refuses a mistaken command with a message that explains it, and then changes no file."""

import cv2
import pytest

from support.command import refused, snapshot
from support.pictures import murky

BAD_INPUTS = [
    ("missing.mp4 out.mp4", "does not exist"),
    ("text.mp4 out.mp4", "not a video"),
    ("text.png out.png", "cannot be decoded"),
    ("empty out", "holds no images"),
]
BAD_OUTPUTS = [
    ("in/a.png out.mp4", "end the output's name with"),
    ("in out.mp4", "the output is a folder too"),
    ("in/a.png text.png", "--force"),
    ("in/a.png out.png --metrics text.png", "--force"),
    ("in text.png/x", "which is a file"),
    ("in/a.png out.png --metrics out.png", "collides"),
    ("in out --metrics out/a.png", "collides"),
]
OUTPUTS_ON_THE_INPUT = [
    ("in/a.png out.png --metrics in/a.png --force", "would change the input"),
    ("in/a.png in/a.png --force", "would change the input"),
    ("in/a.png link.png --force", "would change the input"),
    ("in/a.png in --force", "would change the input"),
    ("in . --force", "would change the input"),
    ("in in/out", "would change the input"),
    ("links in --force", "would change the input"),
]
BAD_OPTIONS = [
    ("in out --replace", "--replace is for a bag"),
    ("in out --uniform --rate 2", "one of them"),
    ("text.mp4 out.mp4 --start 3 --end 2", "later than --start"),
    ("in out --method rhgs", "Did you mean 'rghs'"),
    ("in out --set strenght=1", "Did you mean 'strength'"),
    ("in out --set strength=2", "from 0 to 1"),
    ("in out --set strength", "name=value"),
    ("in out --params-file none.yaml", "Cannot read"),
]


@pytest.fixture
def working_folder(tmp_path, monkeypatch):
    """Has a photo in/a.png, two symbolic links to it, an empty folder, and two text files with misleading names."""
    for name in ("in", "links", "empty"):
        (tmp_path / name).mkdir()
    cv2.imwrite(str(tmp_path / "in/a.png"), murky())
    for name in ("link.png", "links/a.png"):
        (tmp_path / name).symlink_to(tmp_path / "in/a.png")
    for name in ("text.mp4", "text.png"):
        (tmp_path / name).write_text("no picture")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(("arguments", "message"), BAD_INPUTS + BAD_OUTPUTS + OUTPUTS_ON_THE_INPUT + BAD_OPTIONS)
def test_a_mistake_is_explained_and_changes_nothing(working_folder, arguments, message):
    if message == "not a video":
        pytest.importorskip("av", reason="needs PyAV")
    before = snapshot(working_folder)
    assert message in refused("run", *arguments.split())
    assert snapshot(working_folder) == before
