"""Builds the launch action that records topics with rosbag2, into a bag that never replaces an earlier one."""

import importlib.util
import itertools
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch import LaunchContext
from launch.actions import ExecuteProcess, LogInfo, OpaqueFunction, TimerAction

from uw_enhance_ros.media.bags import is_bag
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError

_RESTART_DELAY_S = 1.0
# A recorder that ends this soon cannot write, as on a full disk. It is tried again only after the longer delay.
_MIN_RUN_S = 10.0
_RETRY_DELAY_S = 30.0


def recorder(folder: str, topics: Sequence[str]) -> Any:
    """Return the action that records the full topic names `topics`, and that goes on in a new bag if the recorder dies.

    Raises ParameterError if nothing can be recorded there.
    """
    path = Path(folder).expanduser().absolute()
    if not importlib.util.find_spec("ros2bag"):
        distribution = os.environ.get("ROS_DISTRO") or "$ROS_DISTRO"
        raise ParameterError(f"record needs rosbag2. Run: sudo apt install ros-{distribution}-rosbag2")
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ParameterError(f"record must name a folder that can be written to, and {nearest} is none.")

    def start(_context: LaunchContext) -> list[Any]:
        started_s = time.monotonic()

        def on_exit(_event: Any, context: LaunchContext) -> list[Any] | None:
            if context.is_shutdown:
                return None
            delay_s = _RESTART_DELAY_S if time.monotonic() > started_s + _MIN_RUN_S else _RETRY_DELAY_S
            warning = f"WARNING: The recording has stopped, and starts again in {delay_s:.0f} s. Is the disk full?"
            return [LogInfo(msg=warning), TimerAction(period=delay_s, actions=[OpaqueFunction(function=start)])]

        bag = new_bag_path(path)
        # Without a cache, each message goes to the storage at once. Otherwise a crash would lose up to 100 MB of them.
        command = ["ros2", "bag", "record", "--output", str(bag), "--max-cache-size", "0"]
        command += ["--regex", f"^({'|'.join(topics)})$"]  # Humble lacks --topics, and Lyrical takes no bare names.
        environment = profiles.profile_environment()
        process = ExecuteProcess(cmd=command, additional_env=environment, output="screen", on_exit=on_exit)
        return [LogInfo(msg=f"Recording the camera in {bag}."), process]

    return OpaqueFunction(function=start)


def new_bag_path(folder: Path) -> Path:
    """Return `folder` if it does not exist. If it is a bag, return a new path beside it, and otherwise one in it."""
    if folder.is_dir() and not is_bag(folder):
        folder /= time.strftime("dive_%Y_%m_%d-%H_%M_%S")
    numbered = (folder.with_name(f"{folder.name}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not os.path.lexists(path))
