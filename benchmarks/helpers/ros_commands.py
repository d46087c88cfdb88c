"""Builds the command lines of our nodes and of their peers, and keeps their DDS traffic on this machine."""

import itertools
import os
import sys
from pathlib import Path

from uw_enhance_ros.nodes.parts.middleware import profiles

# The tests use domains 1 to 100. From 102 to 214, DDS's ports would be among Linux's ephemeral ones.
_DOMAIN_IDS = range(215, 233)
_EXECUTABLES_MODULE = "uw_enhance_ros.nodes.parts.executables"
_domain_counter = itertools.count(os.getpid())


def use_fresh_domain() -> int:
    """Moves the nodes that start from now on to a new domain on localhost, with the shipped profile. Returns its ID."""
    domain_id = _DOMAIN_IDS[next(_domain_counter) % len(_DOMAIN_IDS)]
    profiles.stay_local(domain_id)
    return domain_id


def node_command(executable: str, **parameters: object) -> list[str]:
    """Returns the command that starts one of our executables. More ROS arguments can be appended to it."""
    # The working folder is taken off the path, because a checkout that colcon has built has no C loops of its own.
    code = f"import sys; del sys.path[0]; import {_EXECUTABLES_MODULE} as m; sys.exit(m.{executable}())"
    command = [sys.executable, "-c", code, "--ros-args", "--log-level", "error"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={value}"]
    return command


def peer_command(role: str, *arguments: object) -> list[str]:
    """Returns the command that runs the function named `role` of `helpers.ros_peers` in a process of its own."""
    benchmarks = str(Path(__file__).resolve().parents[1])
    code = f"import runpy, sys; sys.path[0] = {benchmarks!r}; runpy.run_module('helpers.ros_peers', None, '__main__')"
    return [sys.executable, "-c", code, role, *map(str, arguments)]
