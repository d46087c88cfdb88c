"""Without PyAV or rosbags, the jobs that need them say how to install them, and the others still work."""

import subprocess
import sys

import cv2
import pytest

from support import ffmpeg
from support.command import TIMEOUT_S, refused
from support.pictures import murky

# This needs a new process, because the tests have imported PyAV already. A None in sys.modules makes an import fail.
RUN_WITHOUT_PYAV = """
import sys
sys.modules["av"] = None
from uw_enhance_ros.cli.main import main

assert main(["run", "in.png", "out.png"]) == 0
sys.exit(main(["run", "in.mp4", "out.mp4"]))
"""


def test_without_pyav_a_photo_works_and_a_video_gets_an_install_hint(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), murky())
    ffmpeg.film(tmp_path / "in.mp4", *ffmpeg.X264, frames=ffmpeg.dive(3))
    command = [sys.executable, "-c", RUN_WITHOUT_PYAV]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 2, result.stderr
    assert "apt install python3-av" in result.stderr


def test_without_rosbags_a_bag_gets_an_install_hint(tmp_path, monkeypatch):
    for module in ("mcap", "rosbags"):
        pytest.importorskip(module, reason=f"needs {module} to write the input")
    from support import recordings

    bag = recordings.record(tmp_path / "in", recordings.dive())
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert "pip install --user 'rosbags" in refused("run", bag, tmp_path / "out")
