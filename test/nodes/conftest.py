"""Fixtures for the tests of the nodes. They import rclpy only when they are used."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest

from support.waiting import wait_for
from support.workspace import ROOT

# The phrases that docs/troubleshooting.md quotes in the first column of its tables
_SYMPTOMS = re.findall(r"^\|([^|]*)", (ROOT / "docs/troubleshooting.md").read_text("utf-8"), re.MULTILINE)
DOCUMENTED_PHRASES = re.findall(r'"([^"]+)"', "".join(_SYMPTOMS))


@pytest.fixture
def bench():
    """A test bench. The test fails if a node publishes a warning that the troubleshooting page does not cover."""
    from support.bench import Bench

    with Bench() as running:
        yield running
    print(*running.outputs, sep="\n")  # Shown if the test has failed
    unlisted = [text for text in running.warnings if not any(words in text for words in DOCUMENTED_PHRASES)]
    assert not unlisted, "Quote some words of each in docs/troubleshooting.md."


@pytest.fixture
def chain(bench):
    """A function that starts an enhancer between a camera and a consumer, and waits until they are connected.

    It returns the camera's publisher, the list of received frames, and the node.
    """
    from support.waiting import wait_for
    from uw_enhance_ros import nodes

    def start(parameters=(), kind="EnhanceNode", **options):
        received = bench.consumer()
        node = bench.start(getattr(nodes, kind), parameters, **options)
        output = next(p for p in node.publishers if p.topic_name == "/enhanced/image")
        wait_for(output.get_subscription_count, "the consumer")
        return bench.camera(), received, node

    return start


@pytest.fixture
def hosts():
    """Two network namespaces that reach nothing else, 192.0.2.1 and 192.0.2.2, joined by a `tether`."""
    names = [f"uw-test-{name}-{os.getpid()}" for name in ("vehicle", "topside")]

    def ip(*words):
        return subprocess.run(["ip", *words], capture_output=True).returncode == 0

    with contextlib.ExitStack() as stack:
        for name in names:
            if not (shutil.which("ip") and ip("netns", "add", name)):
                pytest.skip("needs root and iproute2")
            stack.callback(ip, "netns", "delete", name)
        assert ip("-n", names[0], "link", "add", "tether", "type", "veth", "peer", "name", "tether", "netns", names[1])
        for number, name in enumerate(names, 1):
            assert ip("-n", name, "address", "add", f"192.0.2.{number}/30", "dev", "tether")
            assert all(ip("-n", name, "link", "set", device, "up") for device in ("lo", "tether"))
            assert ip("-n", name, "route", "add", "default", "dev", "tether")  # For multicast
        # Linux takes up to a second, and Fast DDS never uses a link that was down at its start.
        shown = [["ip", "-n", name, "link", "show", "tether"] for name in names]
        wait_for(lambda: all(b"state UP" in subprocess.check_output(command) for command in shown), "the tether")
        yield names
