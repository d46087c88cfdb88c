"""How the panel finds its enhancer, and what it says while there is none."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("aiohttp", reason="needs aiohttp")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from support.bench import WARN, saying
from support.gstreamer import free_port
from support.panel import filming, next_preview, start_panel
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import nodes


def state(panel, condition):
    return wait_for(lambda: condition(found := panel.get("/page/state").json) and found, "a state", interval=0.1)


def complaint(panel, words):
    return state(panel, lambda found: words in found.get("error", ""))


def test_it_waits_for_an_enhancer_and_takes_another_in_its_place(bench):
    panel = start_panel(bench)
    assert bench.status(saying("No enhancer runs"), ": panel")["level"] == WARN
    response = panel.post("/api/parameters", {"strength": 0.5})
    assert response.status == 503 and "No enhancer runs" in response.json["error"]
    first = bench.run("enhance_node")
    assert panel.parameters()["strength"] == 1  # The refused request does not arrive late.
    first.terminate()
    first.wait()
    bench.start(nodes.SlamNode)  # While the status of the first is still fresh
    assert panel.parameters()["method"] == "slam"


def test_it_does_not_pass_to_another_cameras_enhancer(bench):
    bench.start(nodes.SlamNode)
    own = bench.run("enhance_node")
    bench.status(name="/enhance")
    panel = start_panel(bench)
    assert panel.parameters()["method"] == "auto"
    for _ in range(2):
        bench.status(name="/slam")
    own.terminate()
    for _ in range(4):
        bench.status(saying("/enhance does not answer"), ": panel")
    assert "Enhancers that run: /slam." in complaint(panel, "/enhance does not answer")["error"]


def test_of_several_enhancers_one_must_be_named(bench):
    bench.start(nodes.EnhanceNode, {"method": "rghs"}, namespace="bow")
    bench.start(nodes.EnhanceNode, {"method": "slam"}, namespace="keel")
    bench.status(name="/bow")
    bench.status(name="/keel")
    undecided = start_panel(bench)
    assert "/bow/enhance, /keel/enhance" in bench.status(saying("No enhancer is chosen"), ": panel")["message"]
    assert undecided.get("/api/parameters").status == 503
    assert start_panel(bench, namespace="bow").parameters()["method"] == "rghs"
    assert start_panel(bench, {"enhancer": "/keel/enhance"}, namespace="top").parameters()["method"] == "slam"


def test_it_sets_nothing_on_a_node_that_is_no_enhancer(bench):
    bench.start(nodes.SourceNode, {"source_width": 16, "source_height": 16})
    panel = start_panel(bench, {"enhancer": "source"})
    assert panel.post("/api/parameters", {"paused": True}).status == 503
    assert bench.get("paused", "/source") is False


def test_the_cameras_own_fault_comes_first(bench):
    pytest.importorskip("av", reason="needs PyAV")
    bench.start(nodes.EnhanceNode)
    bench.start(nodes.SourceNode, {"source": f"rtp://127.0.0.1:{free_port()}"})
    first = state(start_panel(bench), lambda found: len(found.get("statuses", ())) == 2)["statuses"][0]
    assert (first["node"], first["level"]) == ("/source", "WARN") and "Have the camera send to" in first["message"]


def test_a_lifecycle_node_shows_its_state_and_then_its_picture(bench):
    bench.start(nodes.ManagedNode)
    panel = start_panel(bench)
    state(panel, lambda found: "ros2 lifecycle set /enhance configure" in str(found))
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert bench.call(ChangeState, "/enhance/change_state", transition=Transition(id=step)).success
    with filming(bench, lambda _: murky()), panel.viewer() as viewer:
        assert next_preview(viewer)[0].shape == murky().shape
