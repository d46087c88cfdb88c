import resource
import signal

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import cv2

from support import recordings as r
from support.command import snapshot, start, uw
from support.ffmpeg import film
from support.pictures import noise
from support.waiting import wait_for

NAMES = ["db3", "mcap", "x.bag", "x.mp4", "x.mkv", "x.avi", "folder", "x.png"]


def source(folder, name, count):
    path, frames = folder / name, [noise(240, 320, 3, seed=n) for n in range(count)]
    if name in NAMES[:3]:
        rows = [r.image_row("/image", frame, r.stamp(n), name == "x.bag") for n, frame in enumerate(frames)]
        r.record(path, rows, name.removeprefix("x."))
    elif name in NAMES[3:6]:
        film(path, "-c:v", "mpeg4", "-q:v", 2, frames=frames, rate=30)
    elif name == "folder":
        path.mkdir()
        for number, frame in enumerate(frames):
            cv2.imwrite(str(path / f"{number}.png"), frame)
    else:
        cv2.imwrite(str(path), frames[0])
    return path


@pytest.mark.parametrize("name", NAMES)
def test_a_full_disk_leaves_the_old_output_and_nothing_else(tmp_path, name):
    """The limit on a file's size fails a write as a full disk does."""
    path, output = source(tmp_path, name, 8), tmp_path / "out" / name
    uw("run", path, output, "--method", "white_patch")
    before = snapshot(tmp_path)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))  # noqa: E731
    process = start("run", path, output, "--force", "--metrics", tmp_path / "new/m.csv", preexec_fn=limit)
    error = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Cannot write" in error and "Traceback" not in error, error
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["db3", "x.bag", "x.mp4", "folder"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupt_leaves_nothing_that_looks_finished(tmp_path, name, number):
    path = source(tmp_path, name, 60)
    (tmp_path / "out").mkdir()
    process = start("run", path, tmp_path / "out" / name, "--method", "fusion", "--metrics", tmp_path / "out/m.csv")
    wait_for(lambda: any(p.suffix != ".csv" for p in (tmp_path / "out").glob(".partial-*/*")), "the writing to begin")
    process.send_signal(number)
    error = process.communicate(timeout=60)[1]
    left = [entry.name for entry in (tmp_path / "out").iterdir()]
    if number == signal.SIGKILL:
        assert all(name.startswith(".partial-") for name in left)
    else:
        assert (process.returncode, left) == (130, []) and "Interrupted" in error and "Traceback" not in error
