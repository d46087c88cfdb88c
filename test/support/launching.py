"""Runs the installed launch files and `ros2` commands. It needs launch, so call `require_launch` first."""

import contextlib
import signal

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest

from support.domains import fresh_domain
from support.workspace import share


def include(name, **arguments):
    source = PythonLaunchDescriptionSource(str(share() / "launch" / name))
    return IncludeLaunchDescription(source, launch_arguments=list(arguments.items()))


def description(actions):
    """Build a launch_testing description from `actions(domain)`. Its tests get `domain` as an argument."""
    share()
    domain = fresh_domain()
    return LaunchDescription([*actions(domain), ReadyToTest()]), {"domain": domain}


@contextlib.contextmanager
def ros2(bench, *words):
    """A long-running ros2 command, ended by Ctrl-C as a user would."""
    share()
    process = bench.command("ros2", *words)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)
