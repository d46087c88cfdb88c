"""source_node and stream_node while their network link is down, in isolated network namespaces."""

import contextlib
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("av", reason="needs PyAV")

from support import gstreamer
from support.waiting import wait_for

# DDS is kept to the namespace, so the nodes bring a listener of their own.
NODES = """
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.parameter import Parameter
from uw_enhance_ros.nodes import SourceNode, StreamNode
rclpy.init()
executor, listener = rclpy.get_global_executor(), rclpy.create_node("listener")
def show(message):
    status = message.status[0]
    print(status.name, "OK" * (status.level == bytes(1)), status.message, flush=True)
listener.create_subscription(DiagnosticArray, "/diagnostics", show, 10)
executor.add_node(listener)
executor.add_node(SourceNode(parameter_overrides=[Parameter("source", value="rtp://192.0.2.5:5600")]))
executor.add_node(StreamNode(parameter_overrides=[Parameter("stream_to", value="rtp://192.0.2.2:5601")]))
executor.spin()
"""


def test_both_nodes_wait_for_their_links_and_report_it(hosts, tmp_path):
    log, vehicle = tmp_path / "statuses", ["ip", "netns", "exec", hosts[0]]

    def ip(*words):
        subprocess.run([*vehicle, "ip", *words], check=True)

    def told(*sentences):
        before = len(log.read_text())
        wait_for(lambda: all(words in log.read_text()[before:] for words in sentences), sentences, interval=0.1)

    with contextlib.ExitStack() as stack:

        def start(*command, **options):
            stack.callback(stack.enter_context(subprocess.Popen([*vehicle, *command], **options)).kill)

        apart = "sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"
        start(*apart, sys.executable, "-c", NODES, stdout=stack.enter_context(log.open("w")))
        told("192.0.2.5 is not an address of this computer", "give rtp://0.0.0.0:5600")
        ip("address", "add", "192.0.2.5/32", "dev", "lo")
        start(*gstreamer.rtp_camera(tmp_path, 5600, host="192.0.2.5"))
        told("camera OK Receiving", "stream OK Sending")
        ip("link", "set", "tether", "down")
        told("Frames are unsent. 192.0.2.2 cannot be reached")
        ip("link", "set", "tether", "up")
        told("stream OK Sending")
