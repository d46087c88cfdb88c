"""A real rclpy context on real DDS, with a camera, consumers and the nodes under test."""

import array
import contextlib
import itertools
import os
import subprocess
import sys
import threading

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from support import camera as camera_script
from support.domains import fresh_domain
from support.waiting import wait_for

RELIABLE = QoSProfile(depth=10)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
OK, WARN, ERROR = b"\0", b"\1", b"\2"
_EXECUTABLES = "uw_enhance_ros.nodes.parts.executables"


def environment_without_profile():
    """The environment of a camera that has not been given our Fast DDS profile."""
    return {name: value for name, value in os.environ.items() if not name.endswith("DEFAULT_PROFILES_FILE")}


def image(frame, stamp=1.0, encoding=None):
    """An Image message with the pixels of `frame` and a stamp in seconds."""
    message = Image(height=frame.shape[0], width=frame.shape[1], step=frame[0].nbytes)
    message.encoding = encoding or ("bgr8" if frame.ndim == 3 else "mono8")
    message.data = array.array("B", frame.tobytes())
    message.header.frame_id = "eye"
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    return message


def pixels(message):
    """The frame in an 8-bit Image message."""
    return np.array(message.data, np.uint8).reshape(message.height, message.width, -1).squeeze()


def stamp_of(message):
    return round(message.header.stamp.sec + message.header.stamp.nanosec / 1e9, 6)


def info(stamp=0, focal=500.0, **fields):
    """A CameraInfo for 160 x 120 frames. Tests tell infos apart by their focal length."""
    matrix = [focal, 0, 80, 0, focal, 60, 0, 0, 1.0]
    return CameraInfo(header=image(np.zeros((1, 1)), stamp).header, k=matrix, **{"width": 160, "height": 120} | fields)


def compressed(data, stamp=1.0, label="jpeg"):
    return CompressedImage(header=image(np.zeros((1, 1)), stamp).header, format=label, data=array.array("B", data))


def is_ok(status):
    return status["level"] == OK and status["frames_published"] > 0


def saying(words):
    """A condition for `Bench.status`: the status's message contains the words."""
    return lambda status: words in status["message"]


def overrides(parameters):
    return [Parameter(name, value=value) for name, value in parameters.items()]


class Spinner:
    """Spins an executor in a thread, and destroys its nodes when it is stopped."""

    def __init__(self, context, kind=SingleThreadedExecutor):
        self.executor = kind(context=context)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def _spin(self):
        while self._running:
            self.executor.spin_once(timeout_sec=0.05)

    def stop(self):
        self._running = False
        self._thread.join()
        for node in self.executor.get_nodes():
            self.executor.remove_node(node)
            node.destroy_node()


class Bench:
    """A ROS context in a domain of its own, with a node that plays the camera and the consumers.

    It records every status on /diagnostics. On exit it ends all the nodes and processes that it has started.
    """

    def __init__(self, domain=None):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=fresh_domain() if domain is None else domain)
        self.node = rclpy.create_node("bench", context=self.context)
        self._statuses, self.outputs, self.warnings = [], [], set()
        self._processes, self._spinners, self._clients = [], [], {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self.spinner().executor.add_node(self.node)

    def _on_diagnostics(self, message):
        self._statuses.extend(message.status)
        self.warnings.update(status.message for status in message.status if status.level != OK)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """Run every clean-up step even if one fails, because a spinner that went on would keep pytest from ending."""
        with contextlib.ExitStack() as steps:  # These run in reverse order.
            steps.callback(self.context.try_shutdown)
            for spinner in self._spinners:
                steps.callback(spinner.stop)
            for process in reversed(self._processes):
                steps.callback(self._end, process)

    def _end(self, process):
        process.terminate()
        try:
            self.outputs.append(process.communicate(timeout=10)[0])
        finally:
            process.kill()

    def spinner(self, *kind):
        self._spinners.append(Spinner(self.context, *kind))
        return self._spinners[-1]

    def start(self, kind, parameters=(), remaps=(), executor=(), **options):
        """Start a node of the class `kind` in this process, in an executor of its own."""
        arguments = ["--ros-args", *itertools.chain.from_iterable(("-r", rule) for rule in remaps)]
        node = kind(
            context=self.context, parameter_overrides=overrides(dict(parameters)), cli_args=arguments, **options
        )
        self.spinner(*executor).executor.add_node(node)
        return node

    def run(self, executable, *arguments):
        """Start an executable of the package in a process of its own."""
        code = f"import sys; del sys.path[0]; import {_EXECUTABLES} as m; sys.exit(m.{executable}())"
        return self.python(code, "--ros-args", *arguments)

    def python(self, code, *arguments):
        return self.command(sys.executable, "-c", code, *arguments)

    def remote_camera(self, *words, **options):
        """Start a camera in another process. `words` are its width, its height and the options of camera.py."""
        return self.command(sys.executable, camera_script.__file__, *map(str, words), **options)

    def command(self, *words, **options):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self._processes.append(subprocess.Popen(words, **output, **options))
        return self._processes[-1]

    def camera(self, topic="image", qos=RELIABLE, kind=Image):
        """Create a publisher, and return it once it has a subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        wait_for(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def consumer(self, topic="enhanced/image", kind=Image, qos=RELIABLE):
        """Subscribe, and return the list that the received messages are appended to."""
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def through(self, camera, received, message):
        """Publish one message and return the next that is received. Both topics must be connected already."""
        count = len(received)
        camera.publish(message)
        wait_for(lambda: len(received) > count, "an enhanced frame")
        return received[count]

    def stream(self, publish, until, what="the stream to have its effect", interval=0.04):
        """Call `publish(n)` at a camera's frame rate until the condition holds."""
        counter = itertools.count(1)
        return wait_for(lambda: until() or (publish(next(counter)) and None), what, interval=interval)

    def latest(self, name=""):
        """The newest status whose name holds `name`, as a dict with `level` and `message`."""
        for status in reversed(self._statuses):
            if name in status.name:
                fields = {"level": status.level, "message": status.message, "name": status.name}
                return {v.key: _number(v.value) for v in status.values} | fields | {"hardware_id": status.hardware_id}
        return None

    def history(self, name=""):
        """The level and message of each status since the last call of `status`."""
        return [(status.level, status.message) for status in self._statuses if name in status.name]

    def status(self, condition=lambda _: True, name="", publish=lambda _: None):
        """Return the first status from now on that meets the condition, calling `publish(n)` while waiting."""
        self._statuses.clear()
        try:
            return self.stream(publish, lambda: (s := self.latest(name)) and condition(s) and s, "a status")
        except AssertionError as error:
            raise AssertionError(f"{error}; the last was {self.latest(name)}") from None

    def call(self, kind, service, **fields):
        """Call a service of the type `kind`, and return its response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        wait_for(client.service_is_ready, service)
        future = client.call_async(kind.Request(**fields))
        wait_for(future.done, f"an answer from {service}")
        return future.result()

    def get(self, name, node="/enhance"):
        """Read a parameter through the node's service."""
        (value,) = self.call(GetParameters, f"{node}/get_parameters", names=[name]).values
        return Parameter.from_parameter_msg(ParameterMessage(name=name, value=value)).value

    def set(self, name, value, node="/enhance"):
        """Set a parameter through the node's service, and return the SetParametersResult."""
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, f"{node}/set_parameters", parameters=[parameter]).results[0]


def _number(text):
    try:
        return float(text)
    except ValueError:
        return text
