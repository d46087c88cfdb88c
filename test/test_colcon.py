"""A colcon build installs the files that ROS looks for, and its executables start."""

import os
import shutil
import subprocess

import pytest

from support.workspace import build
from uw_enhance_ros import kernels
from uw_enhance_ros.methods import names


@pytest.mark.skipif(not shutil.which("colcon"), reason="needs colcon")
@pytest.mark.parametrize("flags", [[], ["--symlink-install"]], ids=["plain", "symlink"])
def test_colcon_installs_what_ros_looks_for(tmp_path, flags):
    environment = build(tmp_path, *flags)
    prefix = tmp_path / "install/uw_enhance_ros"
    assert str(prefix) in environment["AMENT_PREFIX_PATH"]
    for name in ("launch/auv.launch.py", "config/params.yaml", "../ament_index/resource_index/packages/uw_enhance_ros"):
        assert (prefix / "share/uw_enhance_ros" / name).is_file()
    assert all(os.access(prefix / f"lib/uw_enhance_ros/{name}_node", os.X_OK) for name in names.WITH_NODE)
    command = [prefix / "lib/uw_enhance_ros/uw-enhance", "--version"]
    version = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
    assert "kernels: c-" in version or kernels.IN_USE == "numpy"
    node = [prefix / "lib/uw_enhance_ros/enhance_node", "--ros-args", "-p", "strength:=7"]
    ran = subprocess.run(node, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert ran.returncode == 2 and ("strength must be" in ran.stderr or "No module named 'rclpy'" in ran.stderr)
