"""Each private name and undocumented behaviour of rclpy that we rely on, tested against the installed release."""

import gc
import re
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, ParameterType, SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import Image

from support.bench import BEST_EFFORT, environment_without_profile, overrides
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.nodes.parts.middleware import rclpy_compat, release


@pytest.fixture
def node(bench):
    """A plain node that no executor spins."""
    plain = Node("plain", context=bench.context)
    yield plain
    plain.destroy_node()


def test_overrides_are_seen_before_they_are_declared(bench):
    node = Node(
        "given",
        context=bench.context,
        cli_args=["--ros-args", "-p", "on_the_command_line:=1"],
        parameter_overrides=overrides({"in_the_constructor": "text"}),
    )
    given = {name: parameter.value for name, parameter in rclpy_compat.parameter_overrides(node).items()}
    node.destroy_node()
    assert given == {"on_the_command_line": 1, "in_the_constructor": "text"}


def test_an_on_set_callback_can_change_what_is_stored_and_keep_the_descriptors_type(node):
    def store_as_real_under_both_names(requested):
        value = float(requested[0].value)
        rclpy_compat.restore_descriptor_type(node, "gain", value)
        rclpy_compat.store_instead(requested, overrides({"gain": value, "alias": value}))
        return SetParametersResult(successful=True)

    for name in ("gain", "alias"):
        node.declare_parameter(name, 1.0, ParameterDescriptor(dynamic_typing=True))
    node.add_on_set_parameters_callback(store_as_real_under_both_names)
    assert node.set_parameters([Parameter("gain", value=2)])[0].successful
    assert [repr(node.get_parameter(name).value) for name in ("gain", "alias")] == ["2.0", "2.0"]
    assert node.describe_parameter("gain").type == ParameterType.PARAMETER_DOUBLE


@pytest.mark.parametrize("by_executor", [True, False], ids=["by an executor", "taken"])
def test_a_message_comes_with_its_source_timestamp_after_humble(bench, node, by_executor):
    received = []

    def callback(message, source_timestamp):
        received.append((message.width, source_timestamp))

    subscription = node.create_subscription(Image, "image", rclpy_compat.with_source_timestamp(callback), 1)
    assert not rclpy_compat.take_message(subscription, callback)
    before_ns = time.time_ns()
    bench.camera().publish(Image(width=7))
    if by_executor:
        executor = SingleThreadedExecutor(context=bench.context)
        executor.add_node(node)
        wait_for(lambda: executor.spin_once(0.01) or received, "the message")
    else:
        wait_for(lambda: rclpy_compat.take_message(subscription, callback), "the message")
    ((width, source_timestamp),) = received
    assert width == 7
    if release.is_at_least(release.JAZZY):
        assert before_ns <= source_timestamp <= time.time_ns()
    else:
        assert source_timestamp is None


@pytest.mark.skipif("fastrtps" not in get_rmw_implementation_identifier(), reason="only Fast DDS reports losses")
def test_lost_messages_are_counted(bench, node):
    counts = []
    subscription = node.create_subscription(
        Image, "image", lambda _: None, BEST_EFFORT, raw=True, event_callbacks=rclpy_compat.no_event_callbacks()
    )
    assert not subscription.event_handlers
    rclpy_compat.watch_lost_messages(node, subscription, counts.append)
    bench.remote_camera(1920, 1080, env=environment_without_profile())  # These frames overflow the default transport.
    executor = SingleThreadedExecutor(context=bench.context)
    executor.add_node(node)
    wait_for(lambda: executor.spin_once(0.01) or sum(counts) > 0, "a loss")


def test_a_watched_subscription_may_be_destroyed_while_the_executor_fills_its_wait_set(bench, node):
    """A callback in another thread of a multi-threaded executor can do that."""
    subscription = node.create_subscription(
        Image, "image", lambda _: None, 1, event_callbacks=rclpy_compat.no_event_callbacks()
    )
    rclpy_compat.watch_lost_messages(node, subscription, lambda _: None)
    (handler,) = subscription.event_handlers
    destroyed, count_entities = [], handler.get_num_entities
    handler.get_num_entities = lambda: destroyed.append(node.destroy_subscription(subscription)) or count_entities()
    executor = SingleThreadedExecutor(context=bench.context)
    executor.add_node(node)
    executor.spin_once(timeout_sec=0)
    assert destroyed == [True] and handler not in list(node.waitables)


@pytest.mark.parametrize("kind", ["subscription", "timer"])
def test_a_node_goes_on_when_an_entity_is_destroyed_with_its_work_already_queued(bench, kind):
    """A multi-threaded executor queues work in one thread while a callback runs in another."""
    node, calls = nodes.EnhanceNode(context=bench.context), []
    executor = SingleThreadedExecutor(context=bench.context)
    executor.add_node(node)
    if kind == "timer":
        doomed = node.create_timer(0.01, lambda: calls.append("doomed"))
    else:
        doomed = node.create_subscription(Image, "other", lambda _: calls.append("doomed"), 1)
        bench.camera("other").publish(Image())

    def work_for_doomed():
        work, entity, _ = executor.wait_for_ready_callbacks()
        return work if entity is doomed else work()

    queued = wait_for(work_for_doomed, "its work to be queued")
    getattr(node, f"destroy_{kind}")(doomed)
    queued()
    assert queued.exception() is None
    node.create_timer(0.01, lambda: calls.append("another"))
    wait_for(lambda: executor.spin_once(0.01) or calls, "the next callback")
    node.destroy_node()
    assert calls == ["another"]


def test_a_callback_group_forgets_destroyed_entities_and_keeps_the_others(node):
    kept = node.create_timer(1, lambda: None)
    before = len(node.default_callback_group.entities)
    for timer in [node.create_timer(1, lambda: None) for _ in range(20)]:
        node.destroy_timer(timer)
    del timer
    gc.collect()
    assert len(node.default_callback_group.entities) == before + 20, "rclpy no longer needs this"
    rclpy_compat.forget_destroyed_entities(node)
    assert len(node.default_callback_group.entities) == before and node.default_callback_group.has_entity(kept)


def test_a_lifecycle_node_tells_its_state_refuses_a_bad_transition_and_leaves_the_graph(bench):
    def change(transition):
        return bench.call(ChangeState, "/managed/change_state", transition=Transition(id=transition)).success

    node = LifecycleNode("managed", context=bench.context)
    rclpy_compat.refuse_invalid_transitions(node)
    spinner = bench.spinner()
    spinner.executor.add_node(node)
    assert not change(Transition.TRANSITION_ACTIVATE) and rclpy_compat.lifecycle_state(node) == "unconfigured"
    assert change(Transition.TRANSITION_CONFIGURE) and rclpy_compat.lifecycle_state(node) == "inactive"
    spinner.stop()
    rclpy_compat.destroy_state_machine(node)
    wait_for(lambda: "managed" not in bench.node.get_node_names(), "the node to be gone")


def test_our_node_classes_replace_none_of_rclpys_private_names_by_accident(bench):
    lifecycle_node = LifecycleNode("plain", context=bench.context)
    theirs = {name for name in dir(lifecycle_node) if name.startswith("_") and not name.startswith("__")}
    lifecycle_node.destroy_node()
    rclpy_compat.destroy_state_machine(lifecycle_node)
    folder = Path(nodes.__file__).parent
    source = "".join(path.read_text() for path in [*folder.glob("*.py"), folder / "parts/base.py"])
    ours = set(re.findall(r"(?:self\.|def )(_\w+)", source))
    assert "_set_up" in ours and "_parameters" in theirs and not ours & theirs
