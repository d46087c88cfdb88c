"""Under ROS_LOCALHOST_ONLY, another host cannot see a node. The hosts are isolated network namespaces."""

import contextlib
import os
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from support.waiting import wait_for
from uw_enhance_ros.nodes.parts.middleware import profiles

VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
# On Humble, only our profile keeps the node off the network. Later releases also limit discovery under
# ROS_LOCALHOST_ONLY, which would hide a fault in the profile. So on those, with Fast DDS, this program removes the
# variable after the node has chosen its profile and before rcl reads it.
NODE = """
import os, sys, rclpy, uw_enhance_ros.nodes.parts.executables as m
init = rclpy.init
def like_humble(**options):
    if os.environ.get("ROS_DISTRO") != "humble" and "fastrtps" in rclpy.get_rmw_implementation_identifier():
        os.environ.pop("ROS_LOCALHOST_ONLY")
    init(**options)
rclpy.init = like_humble
sys.exit(m.enhance_node())
"""
LISTENER = """
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(DiagnosticArray, "/diagnostics", lambda m: print(m.status[0].name, flush=True), 10)
node.create_timer(0.2, lambda: None)  # With nothing to wake it, spin can miss a signal.
rclpy.spin(node)
"""


@pytest.mark.parametrize("exported", [False, True], ids=["by default", "with the open profile exported"])
def test_another_host_sees_an_unconfined_node_but_not_a_localhost_only_one(hosts, tmp_path, exported):
    plain = {name: value for name, value in os.environ.items() if name not in (*VARIABLES, "ROS_LOCALHOST_ONLY")}
    plain["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"  # That of the two namespaces
    profile = dict.fromkeys(VARIABLES * exported, str(profiles.config_file("fastdds.xml")))
    with contextlib.ExitStack() as stack:

        def start(host, log, code, *arguments, **variables):
            apart = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
            command = ["ip", "netns", "exec", host, *apart, sys.executable, "-c", code, "--ros-args", *arguments]
            output = stack.enter_context((tmp_path / log).open("w"))
            process = stack.enter_context(subprocess.Popen(command, stdout=output, env=plain | variables))
            stack.callback(process.kill)
            return process

        def heard(log, name):
            return (tmp_path / log).read_text().count(f"/{name}:")

        local = start(hosts[0], "local", NODE, "-r", "__node:=local", ROS_LOCALHOST_ONLY="1", **profile)
        start(hosts[0], "open", NODE, "-r", "__node:=open", ROS_LOCALHOST_ONLY="0", **profile)
        start(hosts[1], "topside", LISTENER)
        wait_for(lambda: heard("topside", "open") >= 4, "the open node")
        assert not heard("topside", "local") and local.poll() is None


def test_a_local_node_still_serves_its_own_machine(bench, monkeypatch):
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    received = bench.consumer()
    bench.run("enhance_node")
    bench.run("source_node")
    wait_for(lambda: len(received) > 10, "enhanced frames")
