"""Fixtures that the tests of offline jobs share."""

import cv2
import pytest

from support.pictures import murky
from uw_enhance_ros.offline import workers
from uw_enhance_ros.offline.records import run_or_skip


@pytest.fixture
def jobs_in_this_process(monkeypatch):
    """Runs a batch's jobs in turn, which saves starting a Python for each. test_workers.py tests the real processes."""
    monkeypatch.setattr(workers, "run_locally", lambda jobs, *_: (run_or_skip(job) for job in jobs))


@pytest.fixture
def recordings():
    """The module that writes and reads bags. Without their libraries, the test is skipped."""
    for module in ("mcap", "rosbags"):
        pytest.importorskip(module, reason=f"needs {module}")
    from support import recordings

    return recordings


@pytest.fixture
def dives(tmp_path):
    """Two folders of the same name, monday/dive and tuesday/dive, with one photo each."""
    folders = [tmp_path / "monday/dive", tmp_path / "tuesday/dive"]
    for number, folder in enumerate(folders):
        folder.mkdir(parents=True)
        cv2.imwrite(str(folder / "a.png"), murky(index=30 * number))
    return folders


@pytest.fixture
def bad_video(tmp_path):
    path = tmp_path / "bad.mp4"
    path.write_text("no video")
    return path
