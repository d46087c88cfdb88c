"""Loading and unloading components. This part of the container needs no composition_interfaces."""

import gc
import operator
import os
import threading
import weakref

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import Image

from support.bench import image, overrides, pixels
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance
from uw_enhance_ros.nodes.parts.component_loader import ComponentLoader, LoadError


@pytest.fixture
def executor(bench):
    return SingleThreadedExecutor(context=bench.context)


@pytest.fixture
def loader(executor):
    loader = ComponentLoader(executor)
    yield loader
    loader.unload_all()


def test_components_chain_by_their_names_namespaces_remaps_and_parameters(bench, executor, loader):
    loader.load(
        "uw_enhance_ros", "AgwDheNode", name="first", namespace="auv", parameters=overrides({"agw_dhe.alpha": 1})
    )
    loader.load("uw_enhance_ros", "uw_enhance_ros::RghsNode", remaps=["image:=/auv/enhanced/image"])
    for plugin, options, reason in [
        ("RhgsNode", {}, "Did you mean 'uw_enhance_ros::RghsNode'"),
        ("image_proc::RectifyNode", {}, r"cannot host C\+\+"),
        ("RghsNode", {"parameters": overrides({"rghs.phi": 9})}, "from 1 to 2"),
        ("RghsNode", {"name": "no good"}, "did not start"),
        ("RghsNode", {"log_level": 7}, "did not start"),
    ]:
        with pytest.raises(LoadError, match=reason):
            loader.load("uw_enhance_ros", plugin, **options)
    assert loader.loaded == {1: "/auv/first", 2: "/rghs"}

    camera, received = bench.camera("/auv/image"), bench.consumer()
    bench.stream(
        lambda _: camera.publish(image(murky())) or [executor.spin_once(0.01) for _ in range(9)], lambda: received
    )
    np.testing.assert_array_equal(pixels(received[0]), enhance(enhance(murky(), "agw_dhe", alpha=1), "rghs"))


def test_unloading_frees_the_node_and_its_threads(bench, executor, loader):
    before = set(threading.enumerate())
    for plugin in ("EnhanceNode", "StereoNode", "SourceNode", "FeatureProbeNode"):
        number = loader.load("uw_enhance_ros", plugin)
        node = weakref.ref(executor.get_nodes()[0])
        assert set(threading.enumerate()) > before
        executor.spin_once(0.2)
        loader.unload(number)
        assert set(threading.enumerate()) == before
        wait_for(
            lambda node=node: executor.spin_once(0.01) or (gc.collect() >= 0 and node() is None), "the node to be freed"
        )
    wait_for(lambda: bench.node.get_node_names() == ["bench"], "the graph to empty")
    with pytest.raises(LoadError, match="No component has the id 1"):
        loader.unload(1)


def test_two_hundred_loads_and_unloads_leak_no_thread_and_no_descriptor(bench, executor, loader):
    def cycle():
        number = loader.load("uw_enhance_ros", "RghsNode")
        camera.publish(image(murky()))
        executor.spin_once(0.01)
        loader.unload(number)

    def held():
        gc.collect()
        return [len(os.listdir(f"/proc/self/{kind}")) for kind in ("task", "fd")]

    camera = bench.node.create_publisher(Image, "image", 1)
    enhance(murky(640, 480), "rghs")  # OpenCV starts its own threads once.
    cycle()
    before = held()
    for _ in range(200):
        cycle()
    wait_for(lambda: all(map(operator.le, held(), before)), f"threads and descriptors to return to {before}")
