"""Declaring, validating and changing the nodes' parameters."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from rcl_interfaces.msg import ParameterType, SetParametersResult

from support.bench import image, overrides, pixels
from support.gstreamer import free_port
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.enhancing.settings import pipeline_specs

FRAME = murky()


def add_last_callback(node, callback):
    """Add an on-set callback that runs after the package's own. rclpy runs the most recently added first."""
    node.remove_on_set_parameters_callback(node._node_parameters.validate)
    node.add_on_set_parameters_callback(callback)
    node.add_on_set_parameters_callback(node._node_parameters.validate)


def test_parameters_are_in_force_from_the_next_frame(bench, chain):
    camera, received, node = chain({"method": "agw_dhe", "agw_dhe.alpha": 1})
    for name, value, expected in [
        ("agw_dhe.alpha", 0, enhance(FRAME, "agw_dhe", alpha=0)),
        ("method", "rghs", enhance(FRAME, "rghs")),
        ("strength", 0.5, enhance(FRAME, "rghs", strength=0.5)),
        ("enabled", False, FRAME),
        ("output_encoding", "rgb8", FRAME[..., ::-1]),
    ]:
        assert bench.set(name, value).successful
        result = bench.through(camera, received, image(FRAME, len(received) + 1))
        np.testing.assert_array_equal(pixels(result), expected)
    assert isinstance(node.get_parameter("agw_dhe.alpha").value, float)


def test_a_bad_value_is_refused_with_a_reason_and_changes_nothing(bench, chain):
    camera, received, node = chain({"method": "agw_dhe"})
    bad = [("agw_dhe.alpha", v) for v in (1.5, 7, float("nan"), None, [0.1], "high")]
    for name, value in [*bad, ("agw_dhe.radius", 2.5), ("method", "best"), ("enabled", 3)]:
        result = bench.set(name, value)
        assert not result.successful and result.reason
    assert "rghs" in bench.set("method", "best").reason
    assert node.describe_parameter("agw_dhe.alpha").type == ParameterType.PARAMETER_DOUBLE
    np.testing.assert_array_equal(pixels(bench.through(camera, received, image(FRAME))), enhance(FRAME, "agw_dhe"))


def test_a_value_that_another_callback_vetoes_is_not_applied(bench, chain):
    camera, received, node = chain()
    add_last_callback(node, lambda _: SetParametersResult(successful=False))
    assert not bench.set("enabled", False).successful
    np.testing.assert_array_equal(pixels(bench.through(camera, received, image(FRAME))), enhance(FRAME))


def test_every_parameter_has_a_description_and_its_range(bench):
    node = bench.start(nodes.EnhanceNode)
    for name, spec in pipeline_specs().items():
        descriptor = node.describe_parameter(name)
        ranges = [(r.from_value, r.to_value) for r in (*descriptor.floating_point_range, *descriptor.integer_range)]
        assert (descriptor.description, ranges) == (spec.description, [spec.limits] if spec.limits else [])


def test_a_frame_that_arrives_while_another_thread_sets_a_value_does_not_keep_the_old_value_in_force(bench, chain):
    camera, received, node = chain()

    def let_a_frame_through_before_the_value_is_stored(_):
        bench.through(camera, received, image(FRAME))
        return SetParametersResult(successful=True)

    add_last_callback(node, let_a_frame_through_before_the_value_is_stored)
    assert node.set_parameters(overrides({"enabled": False}))[0].successful
    np.testing.assert_array_equal(pixels(bench.through(camera, received, image(FRAME, 2))), FRAME)


def start_source_and_stream(bench, shared_file):
    pytest.importorskip("av", reason="needs PyAV")
    shared_file = shared_file | {"stream_to": f"rtp://127.0.0.1:{free_port()}"}
    return bench.start(nodes.SourceNode, shared_file), bench.start(nodes.StreamNode, shared_file)


def test_one_file_gives_the_source_and_the_stream_a_width_and_a_rate_each(bench, capfd):
    received = bench.consumer("image")
    file = {"source_width": 128, "source_height": 96, "source_rate": 20, "stream_width": 64, "stream_rate": 5}
    start_source_and_stream(bench, file)
    status = bench.status(lambda s: s["frames_published"] and s["frames_idle"] > s["frames_published"], "stream")
    assert (received[0].width, received[0].height, status["width"]) == (128, 96, 64)
    assert "ignored" not in capfd.readouterr().err


def test_the_former_names_still_work_and_always_hold_the_same_value(bench):
    source, stream = start_source_and_stream(bench, {"width": 128, "height": 96, "rate": 7})
    assert [source.values()[f"source_{name}"] for name in ("width", "height", "rate")] == [128, 96, 7.0]
    assert [stream.values()[f"stream_{name}"] for name in ("width", "rate")] == [128, 7.0]
    for name, value in ("width", 64), ("stream_width", 32):
        assert bench.set(name, value, "/stream").successful
        assert [stream.get_parameter(each).value for each in ("width", "stream_width")] == [value] * 2
        bench.status(lambda s, value=value: s["width"] == value, "stream")
    assert not bench.set("width", -1, "/stream").successful and not bench.set("width", 64, "/source").successful


@pytest.mark.parametrize("width", [0, 8000])
def test_a_width_that_is_meant_for_the_stream_does_not_stop_the_source(bench, capfd, width):
    received = bench.consumer("image")
    _, stream = start_source_and_stream(bench, {"width": width})
    assert wait_for(lambda: received, "a frame")[0].width == 640 and stream.values()["stream_width"] == width
    assert "Call it stream_width" in capfd.readouterr().err


def test_a_width_that_suits_neither_node_is_refused(bench):
    with pytest.raises(ValueError, match="width must be an integer from 16 to 4096"):
        bench.start(nodes.SourceNode, {"width": -5})


def test_the_prefixed_name_wins_over_the_former_one_with_a_warning(bench, capfd):
    assert bench.start(nodes.SourceNode, {"width": 128, "source_width": 64}).values()["source_width"] == 64
    assert "width is ignored here, because source_width is given too" in capfd.readouterr().err
