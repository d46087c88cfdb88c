"""Sets up every test process: its import path, a local ROS domain, and seeded property tests."""

import logging
import os
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The installed package comes first: colcon builds the C loops there, and the nodes that it launches use them.
_ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [*(path for path in sys.path if Path(path).resolve() != _ROOT), str(_ROOT)]
sys.path.append(str(_ROOT / "benchmarks"))  # The tests use the measures in its `helpers` package.

from support.domains import fresh_domain
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.parts.middleware import profiles

allocator.reuse_frames()  # As our executables do. It spares the tests many page faults.

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# launch_testing's plugin installs a logger class that does not propagate. FFmpeg's warnings would then bypass the
# package's null handler and reach stderr, which they never do in a user's process.
if logging.getLoggerClass() is not logging.Logger:
    logging.getLogger("libav").setLevel(logging.CRITICAL)

# A shell's background job ignores Ctrl-C, and `ros2 launch` would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Keep DDS on this computer, whatever the user has configured. Each node test then moves to a fresh domain.
for name in (*profiles.PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
profiles.stay_local(fresh_domain())
_logs = tempfile.TemporaryDirectory(prefix="uw_enhance_logs_")
os.environ["ROS_LOG_DIR"] = _logs.name


def pytest_collection_finish():
    """Leave the checkout, so that child processes do not import the package from their working directory."""
    os.chdir(_logs.name)


def _collect_plainly_after_an_error(outcome, parent, **path):
    """Keep one module that skips itself from ending the whole collection.

    launch_testing's plugin imports each module in the hook below, to look for a launch description. pytest expects no
    exception there: a skip would end the collection, and the run would pass without a test. So such a module is
    handed to pytest's own collector, which imports it again and reports the skip or the error for it alone.
    """
    if outcome.excinfo and not issubclass(outcome.excinfo[0], KeyboardInterrupt):
        outcome.force_result(pytest.Module.from_parent(parent, **path))


if int(pytest.__version__.partition(".")[0]) >= 7:

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(module_path, parent):
        _collect_plainly_after_an_error((yield), parent, path=module_path)

else:  # Humble has pytest 6, whose arguments have other names.

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(path, parent):
        _collect_plainly_after_an_error((yield), parent, fspath=path)
