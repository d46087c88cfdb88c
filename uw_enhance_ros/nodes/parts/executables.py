"""The executables. Heavy imports wait until the signal handlers are in place."""

import contextlib
import functools
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

from uw_enhance_ros import nodes

USAGE_ERROR = 2  # The launch files do not restart a node that ends with this.
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def __getattr__(name: str) -> Callable[[], int]:
    """`agw_dhe_node` is the entry point that runs `AgwDheNode`, and so on."""
    if not name.endswith("_node"):
        raise AttributeError(name)
    return functools.partial(_run, lambda _executor: getattr(nodes, name.title().replace("_", ""))())


def component_container() -> int:
    def create(executor: Any) -> Any:
        from uw_enhance_ros.nodes.container import Container

        return Container(executor)

    return _run(create)


def _run(create: Callable[[Any], Any]) -> int:
    stop: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda received, _frame: stop.append(received))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)  # An installed script starts with them held back.
    from uw_enhance_ros.kernels import allocator
    from uw_enhance_ros.nodes.parts.middleware import profiles

    allocator.keep_pages_small()
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")  # It would write a line for each damaged frame.
    os.environ.update(profiles.profile_environment())
    allocator.reuse_frames()
    allocator.share_between_threads()
    try:
        return _spin(create, stop)
    except ModuleNotFoundError as error:
        return _refuse(
            f"{error}. Source a ROS 2 installation and run rosdep, or pip install '.[ros]' in a checkout. "
            "The pip route has no composition_interfaces, and so no container."
        )
    finally:
        for number in _SIGNALS:  # Ctrl-C under ros2 launch can come twice.
            signal.signal(number, signal.SIG_IGN)


def _spin(create: Callable[[Any], Any], stop: list[int]) -> int:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from uw_enhance_ros.kernels import allocator
    from uw_enhance_ros.nodes.parts.middleware import static_peers

    with contextlib.ExitStack() as stack:
        try:
            with static_peers.in_profile(rclpy.get_rmw_implementation_identifier()) as check_discovery:
                rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
                stack.callback(rclpy.try_shutdown)
                executor = SingleThreadedExecutor()
                node = create(executor)
                stack.callback(node.destroy_node)
                check_discovery(node.context.get_domain_id())
        except ModuleNotFoundError:
            raise
        except Exception as error:  # Arguments, parameters, QoS overrides or the source
            return _refuse(str(error))
        _limit_opencv(node)
        executor.add_node(node)
        tidier = allocator.Tidier()
        while not stop and not getattr(node, "finished", False):
            # Humble lets this escape when a subscription is destroyed while it has data waiting.
            with contextlib.suppress(rclpy.exceptions.InvalidHandle):
                executor.spin_once(timeout_sec=0.2)
            tidier.tend()
    return 0


def _limit_opencv(node: Any) -> None:
    """OpenCV's thread count belongs to the process, and is only safe to set before frames flow."""
    import cv2

    if node.has_parameter("threads") and (threads := node.get_parameter("threads").value):
        cv2.setNumThreads(threads)


def _refuse(reason: str) -> int:
    from uw_enhance_ros.media.network.address import hidden

    for value in (word.partition("=")[2] or word for word in sys.argv):  # rcl quotes a rule that it cannot parse.
        reason = reason.replace(value, hidden(value))
    print(f"{os.path.basename(sys.argv[0])}: {reason}", file=sys.stderr)
    return USAGE_ERROR
