"""Under launch_testing's pytest plugin, a test module that skips itself must not keep the others from running."""

import shutil
import subprocess
import sys

import pytest

from support.workspace import ROOT


def test_a_module_that_skips_itself_costs_only_its_own_tests(tmp_path):
    pytest.importorskip("launch_testing", reason="needs launch_testing")
    folder = tmp_path / "test"
    shutil.copytree(ROOT / "test/support", folder / "support")
    shutil.copy(ROOT / "test/conftest.py", folder)
    (folder / "test_a.py").write_text("import pytest\npytest.importorskip('no_such_module')\n")
    (folder / "test_b.py").write_text("def test_it_runs():\n    pass\n")
    ran = subprocess.run([sys.executable, "-m", "pytest", "test"], cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed, 1 skipped" in ran.stdout, ran.stdout + ran.stderr
