"""The entry points of the node executables. They set up the process, spin its nodes, and exit cleanly on a signal.

Imports happen inside the functions, for two reasons. The signal handlers must be in place before the slow imports
begin, and NumPy, OpenCV and Fast DDS read their environment variables only when they are loaded.
"""

import contextlib
import functools
import os
import signal
import sys
from collections.abc import Callable, Iterable
from typing import Any

from uw_enhance_ros import nodes

USAGE_ERROR = 2  # The exit code for settings that a node refuses. The launch files do not restart it then.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SPIN_TIMEOUT_S = 0.2  # The longest that a signal goes unnoticed

NodeFactory = Callable[[Any], Iterable[Any]]  # Takes the executor, and gives the nodes.


def __getattr__(name: str) -> Callable[[], int]:
    """Provide an entry point for each node class: `agw_dhe_node` runs `AgwDheNode`, and so on."""
    if not name.endswith("_node"):
        raise AttributeError(name)
    class_name = name.title().replace("_", "")
    return functools.partial(_run, lambda _executor: [getattr(nodes, class_name)()])


def component_container() -> int:
    def create_container(executor: Any) -> Iterable[Any]:
        from uw_enhance_ros.nodes.container import Container

        return [Container(executor)]

    return _run(create_container)


def pilot_pipeline() -> int:
    def create_pipeline(_executor: Any) -> Iterable[Any]:
        import cv2

        from uw_enhance_ros.nodes.parts.pilot_pipeline import create_nodes

        # One core is left to the decoder and the encoder, which work at the same time as the enhancer.
        cv2.setNumThreads(max(1, cv2.getNumThreads() - 1))
        return create_nodes()

    return _run(create_pipeline)


def _run(create_nodes: NodeFactory) -> int:
    received_signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _frame: received_signals.append(received))
    _configure_process()
    try:
        return _spin(create_nodes, received_signals)
    except ModuleNotFoundError as error:
        return _report_usage_error(
            f"{error}. Source a ROS 2 installation and run rosdep, or pip install '.[ros]' in a checkout. "
            "The pip route has no composition_interfaces, and so no container."
        )
    finally:
        for number in _STOP_SIGNALS:  # Under ros2 launch, Ctrl-C can arrive a second time while Python exits.
            signal.signal(number, signal.SIG_IGN)


def _configure_process() -> None:
    """Make the settings that hold for the whole process. The library itself never does, since it may be a guest."""
    # NumPy asks for huge pages under each large array. On the heap that request outlives the array, and from then on
    # any small block there can take 2 MB.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")  # It would write a line for each damaged frame.

    from uw_enhance_ros.kernels import allocator
    from uw_enhance_ros.nodes.parts.middleware import profiles

    os.environ.update(profiles.profile_environment())
    allocator.reuse_frames()
    allocator.use_one_arena()


def _spin(create_nodes: NodeFactory, received_signals: list[int]) -> int:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from uw_enhance_ros.nodes.parts.middleware import static_peers

    with contextlib.ExitStack() as stack:
        try:
            with static_peers.peers_moved_into_profile(rclpy.get_rmw_implementation_identifier()) as moved:
                rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
                stack.callback(rclpy.try_shutdown)
                executor = SingleThreadedExecutor()
                for node in create_nodes(executor):
                    stack.callback(node.destroy_node)
                    _limit_opencv_threads(node)
                    executor.add_node(node)
                if moved:
                    static_peers.check_multicast_is_off(node.context.get_domain_id())
        except ModuleNotFoundError:
            raise
        except Exception as error:  # A mistake in the arguments, the parameters, the QoS overrides or the source
            return _report_usage_error(str(error))
        while not received_signals and not any(getattr(each, "finished", False) for each in executor.get_nodes()):
            # Humble lets this escape when a subscription is destroyed while it has data waiting.
            with contextlib.suppress(rclpy.exceptions.InvalidHandle):
                executor.spin_once(timeout_sec=_SPIN_TIMEOUT_S)
    return 0


def _limit_opencv_threads(node: Any) -> None:
    """Apply `threads` to OpenCV. Its setting is process-wide, and only safe to change before frames flow."""
    import cv2

    if node.has_parameter("threads") and (threads := node.get_parameter("threads").value):
        cv2.setNumThreads(threads)


def _report_usage_error(reason: str) -> int:
    """Print the reason, with any password or token from the command line masked, and return the exit code."""
    from uw_enhance_ros.media.network.address import redact_password

    for argument in sys.argv:  # rcl quotes an argument that it cannot parse, such as `source:=rtsp://user:password@`.
        name, _, value = argument.partition("=")
        if "token" in name and value:
            reason = reason.replace(argument, f"{name}=***")
        value = value or argument
        reason = reason.replace(value, redact_password(value))
    print(f"{os.path.basename(sys.argv[0])}: {reason}", file=sys.stderr)
    return USAGE_ERROR
