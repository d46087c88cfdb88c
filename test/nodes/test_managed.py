"""managed_node through its lifecycle states and transitions."""

import gc
import itertools
import os
import threading

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.executors import MultiThreadedExecutor
from sensor_msgs.msg import Image

from support.bench import ERROR, WARN, image, is_ok, pixels, saying
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes

FRAME = murky()
CYCLE = ("configure", "activate", "deactivate", "cleanup")


def change(bench, label="", number=0):
    return bench.call(ChangeState, "/enhance/change_state", transition=Transition(id=number, label=label)).success


def state(bench):
    return bench.call(GetState, "/enhance/get_state").current_state.label


def holdings(node):
    threads = {thread.name for thread in threading.enumerate() if thread.name.startswith("enhance:")}
    outputs = [publisher for publisher in node.publishers if "enhanced" in publisher.topic_name]
    return len(list(node.subscriptions)), len(outputs), len(threads), len(list(node.timers))


def test_each_state_holds_only_what_it_needs_and_the_status_names_the_next_step(bench):
    node, received = bench.start(nodes.ManagedNode, {"method": "rghs"}), bench.consumer()
    camera = bench.node.create_publisher(Image, "image", 5)
    assert holdings(node) == (0, 0, 0, 1) and bench.status(saying("set /enhance configure"))["level"] == WARN
    assert change(bench, "configure") and holdings(node) == (0, 3, 0, 1) and bench.status(saying("/enhance activate"))
    assert bench.set("strength", 0.5).successful and not bench.set("strength", 7).successful
    assert change(bench, "activate") and holdings(node) == (4, 3, 4, 2)  # The panel has 2 subscriptions and 2 threads.
    bench.status(is_ok, publish=lambda _: camera.publish(image(FRAME, 0)))
    np.testing.assert_array_equal(pixels(received[0]), enhance(FRAME, "rghs", strength=0.5))
    assert change(bench, "deactivate") and holdings(node) == (0, 3, 0, 1)
    assert change(bench, "activate") and change(bench, "shutdown") and holdings(node) == (0, 0, 0, 1)
    assert bench.status(saying("finalized"))["level"] == WARN


def test_it_has_the_parameters_of_the_plain_node(bench):
    plain, managed = bench.start(nodes.EnhanceNode, namespace="plain"), bench.start(nodes.ManagedNode)
    own = [
        {name for name in node.get_parameters_by_prefix("") if not name.startswith("qos_overrides")}
        for node in (plain, managed)
    ]
    assert own[0] == own[1]


def test_an_invalid_transition_is_refused_and_the_node_keeps_running(bench):
    bench.run("managed_node")
    assert not change(bench, number=Transition.TRANSITION_ACTIVATE) and not change(bench, "deactivate")
    assert not change(bench, number=200) and state(bench) == "unconfigured" and change(bench, "configure")


@pytest.mark.parametrize(
    ("override", "steps"), [("/enhanced/camera_info.publisher", CYCLE[:1]), ("/image.subscription", CYCLE[:2])]
)
def test_a_transition_that_fails_says_why_and_leaves_nothing(bench, override, steps):
    node = bench.start(nodes.ManagedNode, {f"qos_overrides.{override}.reliability": "sometimes"})
    assert all(change(bench, step) for step in steps[:-1])
    before = holdings(node), state(bench)
    assert not change(bench, steps[-1]) and (holdings(node), state(bench)) == before
    assert "sometimes" in bench.status(lambda s: s["level"] == ERROR)["message"].lower()
    assert change(bench, "shutdown") and bench.status(saying("finalized"))["level"] == WARN


def test_a_hundred_cycles_under_load_leak_nothing_and_account_for_every_frame(bench):
    process, received = bench.run("managed_node"), bench.consumer()
    bench.remote_camera(320, 240, "reliable", "hz=200")

    def cycles(count):
        for step in itertools.chain(*[CYCLE] * count):
            assert change(bench, step)
            received.clear()
            if step == "activate":
                wait_for(lambda: received, "a frame")
        with open(f"/proc/{process.pid}/statm") as memory:
            megabytes = int(memory.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        return [len(os.listdir(f"/proc/{process.pid}/{kind}")) for kind in ("task", "fd")], megabytes

    before, after = cycles(10), cycles(100)
    assert after[0] == before[0] and after[1] - before[1] < 5
    status = bench.status()
    assert status["frames_received"] == status["frames_published"] + status["frames_dropped"] >= 110
    wait_for(
        lambda: not bench.node.count_subscribers("/image") + bench.node.count_publishers("/enhanced/image"), "quiet"
    )


def test_it_cycles_in_a_multi_threaded_executor_and_leaves_the_graph_when_destroyed(bench):
    spinner, node = bench.spinner(MultiThreadedExecutor), nodes.ManagedNode(context=bench.context)
    spinner.executor.add_node(node)
    bench.remote_camera(64, 48, "reliable", "hz=200")
    assert all(change(bench, step) for step in CYCLE * 10 + CYCLE[:2]) and bench.status(is_ok)
    gc.collect()
    assert change(bench, "deactivate") and len(node.default_callback_group.entities) < 40 and change(bench, "activate")
    spinner.stop()
    wait_for(lambda: "enhance" not in bench.node.get_node_names(), "the node to be gone")
    assert holdings(node) == (0, 0, 0, 0)
