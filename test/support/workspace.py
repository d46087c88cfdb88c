"""The package as `ros2 launch` needs it: built by colcon and on the ament index."""

import functools
import importlib.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
_NEEDED = ("launch_ros", "launch_testing", "ros2launch", "ros2component", "composition_interfaces")
_folders = []


def require_launch():
    """Skip the module without launch. In a sourced ROS installation that is a failure."""
    missing = [name for name in _NEEDED if not importlib.util.find_spec(name)]
    if missing and os.environ.get("ROS_DISTRO"):
        pytest.fail(f"ROS is sourced but lacks {', '.join(missing)}. Run rosdep install.", pytrace=False)
    if missing:
        pytest.skip(f"needs a ROS 2 installation: no {', '.join(missing)}", allow_module_level=True)


def build(folder, *flags):
    """Build a copy of the checkout in `folder`, and return the environment that sources it."""
    unwanted = shutil.ignore_patterns(".*", "build", "install", "log", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder / "src" / "uw_enhance_ros", ignore=unwanted)
    built = subprocess.run(["colcon", "build", *flags], cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    listing = subprocess.check_output(["bash", "-c", ". install/local_setup.bash && env -0"], cwd=folder, text=True)
    return dict(line.split("=", 1) for line in listing.split("\0") if line)


@functools.cache
def share():
    """The package's share folder, from the sourced workspace or else from a build made now."""
    prefixes = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    for prefix in prefixes:
        if (prefix / "lib/uw_enhance_ros/enhance_node").exists():
            return prefix / "share/uw_enhance_ros"
    _folders.append(tempfile.TemporaryDirectory(prefix="uw_enhance_ws_"))
    folder = Path(_folders[-1].name)
    sourced = build(folder)
    os.environ.update({name: sourced[name] for name in ("AMENT_PREFIX_PATH", "PYTHONPATH")})
    return folder / "install/uw_enhance_ros/share/uw_enhance_ros"
