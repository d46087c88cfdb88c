import os
import signal
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

# The installed package comes first: colcon builds the C loops there, and the nodes that it launches use them.
_ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [*(path for path in sys.path if Path(path).resolve() != _ROOT), str(_ROOT)]
sys.path.append(str(_ROOT / "benchmarks"))  # For its measures

from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.parts.middleware import profiles

allocator.reuse_frames()  # As our executables do. It spares the tests their page faults.

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and `ros2 launch` would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Before any test can start DDS. Node tests then move to a fresh domain each.
for name in (
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "ROS_DISCOVERY_SERVER",
):
    os.environ.pop(name, None)
profiles.stay_local(1 + os.getpid() % 100)
_logs = tempfile.TemporaryDirectory(prefix="uw_enhance_logs_")
os.environ["ROS_LOG_DIR"] = _logs.name


def pytest_collection_finish():
    """Nor may the tests' child processes find the checkout in their working folder."""
    os.chdir(_logs.name)
