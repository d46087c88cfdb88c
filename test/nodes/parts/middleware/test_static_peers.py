"""Discovery that is limited to localhost and static peers. The hosts are isolated network namespaces."""

import contextlib
import os
import subprocess
import sys

import pytest

rclpy = pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
if os.environ.get("ROS_DISTRO") == "humble" or "fastrtps" not in rclpy.get_rmw_implementation_identifier():
    pytest.skip("needs Fast DDS and static peers", allow_module_level=True)

from support.waiting import wait_for

NODE = "import sys, uw_enhance_ros.nodes.parts.executables as m; sys.exit(m.{}())"
LISTENER = """
import contextlib, rclpy, rclpy.executors
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Image
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(DiagnosticArray, "/diagnostics", lambda m: print(m.status[0].name, flush=True), 10)
node.create_subscription(Image, "/enhanced/image", lambda m: print("frame", flush=True), 10, raw=True)
node.create_timer(0.2, lambda: None)  # With nothing to wake it, spin can miss a signal.
with contextlib.suppress(rclpy.executors.ExternalShutdownException):
    rclpy.spin(node)
"""


@pytest.fixture
def start(hosts, tmp_path):
    """Starts a program on a host, and returns a function that counts words in its output."""
    with contextlib.ExitStack() as stack:

        def start(host, code, *arguments, peers="", reach="LOCALHOST"):
            apart = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"] * host
            command = ["ip", "netns", "exec", hosts[host], *apart, sys.executable, "-c", code, "--ros-args", *arguments]
            log = tmp_path / str(len(list(tmp_path.iterdir())))
            variables = os.environ | {"ROS_STATIC_PEERS": peers, "ROS_AUTOMATIC_DISCOVERY_RANGE": reach}
            process = subprocess.Popen(command, stdout=stack.enter_context(log.open("w")), env=variables)
            stack.callback(stack.enter_context(process).terminate)
            return lambda words: log.read_text().count(words)

        yield start


def test_only_a_static_peer_discovers_the_node(start):
    for name, peers in {"known": "localhost;192.0.2.2", "apart": "localhost;127.0.0.2"}.items():
        start(0, NODE.format("enhance_node"), "-r", f"__node:={name}", peers=peers)
    aboard, topside = start(0, LISTENER), start(1, LISTENER, reach="SUBNET")
    wait_for(lambda: min(aboard("/apart:"), aboard("/known:"), topside("/known:")) >= 4, "both nodes")
    assert not topside("/apart:")


def test_the_node_exits_if_fast_dds_cannot_read_the_profile(start):
    spoil = "import sys, uw_enhance_ros.nodes.parts.middleware.static_peers as p; p._with_peers = lambda *_: b'<dds'\n"
    output = start(0, spoil + "sys.stderr = sys.stdout\n" + NODE.format("enhance_node"), peers="192.0.2.2")
    wait_for(lambda: output("did not take the profile"), "the refusal")


def test_a_saturated_link_does_not_delay_a_local_consumer(hosts, start):
    start(0, NODE.format("source_node"), "-p", "width:=320", "-p", "height:=240", peers="192.0.2.2")
    start(0, NODE.format("enhance_node"), peers="192.0.2.2")
    aboard, topside = start(0, LISTENER), start(1, LISTENER, peers="192.0.2.1")
    wait_for(lambda: aboard("frame") and topside("/enhance:"), "both listeners")
    # At this rate, a sender that waited would need a quarter of an hour for each frame.
    choke = f"tc -n {hosts[0]} qdisc add dev tether root tbf rate 2kbit burst 2k limit 100mb"
    if subprocess.run(choke.split()).returncode:
        pytest.skip("needs Linux's token bucket filter")
    before = aboard("frame")
    try:
        wait_for(lambda: aboard("frame") > before + 60, "frames on board")
    finally:
        subprocess.run(f"tc -n {hosts[0]} qdisc del dev tether root".split(), check=True)
