"""The package must build without a C compiler. `make test-oldest` runs this on Humble's setuptools too."""

import shutil
import subprocess

import pytest

from support.workspace import build


@pytest.mark.skipif(not shutil.which("colcon"), reason="needs colcon")
def test_a_symlinked_workspace_builds_with_the_numpy_loops(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    environment, prefix = build(tmp_path, "--symlink-install"), tmp_path / "install/uw_enhance_ros"
    command = [prefix / "lib/uw_enhance_ros/uw-enhance", "--version"]
    assert "kernels: numpy" in subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
