"""enhance_node and the single-method nodes, between a camera and a consumer."""

import threading

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from rclpy.executors import MultiThreadedExecutor

from support.bench import ERROR, OK, WARN, image, pixels, stamp_of
from support.encodings import encode, smooth_picture
from support.pictures import difference, murky, noise
from support.waiting import wait_for
from uw_enhance_ros import METHODS, Enhancer, enhance, metrics, nodes
from uw_enhance_ros.media.simulation.survey import Survey
from uw_enhance_ros.methods import names
from uw_enhance_ros.nodes.parts.input import queue_depth

FRAME = murky()


@pytest.mark.parametrize("method", names.WITH_NODE)
def test_each_methods_node_gives_the_librarys_result_with_the_header_untouched(bench, chain, method):
    camera, received, node = chain({"method": "rghs", "rypro.grid": 2}, names.class_name(method))
    sent = image(FRAME, 12.5)
    result = bench.through(camera, received, sent)
    assert (node.get_name(), result.header, result.encoding) == (method, sent.header, "bgr8")
    np.testing.assert_array_equal(pixels(result), enhance(FRAME, method))


def test_size_and_encoding_may_change_mid_stream(bench, chain):
    camera, received, _ = chain({"smoothing_time": 0})
    picture = smooth_picture()
    bayer = image(np.frombuffer(encode(picture, "bayer_grbg8").data, np.uint8).reshape(24, 32), encoding="bayer_grbg8")
    for message, frame in [
        (image(FRAME[..., ::-1], encoding="rgb8"), FRAME),
        (image(FRAME[:33, :51, 0]), FRAME[:33, :51, 0]),
    ]:
        np.testing.assert_array_equal(pixels(bench.through(camera, received, message)), enhance(frame))
    assert bench.set("enabled", False).successful
    assert difference(pixels(bench.through(camera, received, bayer)), picture).max() <= 3
    assert [m.encoding for m in received] == ["bgr8", "mono8", "bgr8"]


def test_a_slow_method_drops_frames_while_the_node_answers(bench, chain, monkeypatch):
    busy, release, process = threading.Event(), threading.Event(), Enhancer.process

    def held_up(self, *arguments):
        busy.set()
        assert release.wait(60)
        return process(self, *arguments)

    monkeypatch.setattr(Enhancer, "process", held_up)
    camera, received, _ = chain({"latency_budget_ms": 200})
    camera.publish(image(FRAME, 1))
    assert busy.wait(30)
    for stamp in (2, 3, 4):
        camera.publish(image(FRAME, stamp))
    assert bench.set("strength", 0.9).successful
    bench.status(lambda s: (s["frames_received"], s["frames_dropped"], s["frames_published"]) == (4, 2, 0))
    assert bench.status(lambda s: "has held one frame" in s["message"])["level"] == ERROR
    release.set()
    status = bench.status(lambda s: s["frames_published"] == 2)
    assert [stamp_of(m) for m in received] == [1, 4]
    assert status["level"] >= WARN and "latency budget of 200 ms" in status["message"]


def test_a_fast_method_catches_up_with_the_frames_of_a_stall(bench, chain, monkeypatch):
    busy, release, process = threading.Event(), threading.Event(), Enhancer.process

    def stalling(self, frame, stamp):
        if stamp == 1000:
            busy.set()
            assert release.wait(60)
        return process(self, frame, stamp)

    monkeypatch.setattr(Enhancer, "process", stalling)
    monkeypatch.setattr(queue_depth, "_MAX_STALL_S", 60)  # So that the test need not hurry
    camera, received, _ = chain({"method": "gray_world"})
    bench.stream(lambda number: camera.publish(image(FRAME, number)), lambda: len(received) > 20, interval=0.1)
    camera.publish(image(FRAME, 1000))
    assert busy.wait(30)
    before = bench.status()
    for stamp in (1001, 1002, 1003, 1004, 1005):
        camera.publish(image(FRAME, stamp))
        bench.set("strength", 1.0)  # Gives the node a turn, since DDS keeps few frames.
    after = bench.status(lambda s: s["frames_received"] == before["frames_received"] + 5)
    release.set()
    wait_for(lambda: stamp_of(received[-1]) == 1005, "the last frame")
    assert [stamp_of(m) for m in received[-4:]] == [1000, 1003, 1004, 1005]
    assert after["frames_dropped"] == before["frames_dropped"] + 2


def test_diagnostics_report_the_stream_and_its_quality(bench):
    bench.start(nodes.EnhanceNode, {"method": "agw_dhe", "latency_budget_ms": 0}, namespace="auv")
    camera = bench.camera("/auv/image")

    def publish(_):
        camera.publish(image(FRAME, bench.node.get_clock().now().nanoseconds / 1e9 - 2))

    status = bench.status(
        lambda s: s["frames_published"] > 20 and s["uiqm_out"] > 0 and s["level"] == OK, publish=publish
    )
    assert (status["name"], status["hardware_id"]) == ("/auv/enhance: enhancement", "/auv/image")
    assert (status["method"], status["width"], status["height"], status["encoding"]) == ("agw_dhe", 160, 120, "bgr8")
    assert 0 < status["rate_out_hz"] < 30 and 0 < status["rate_in_hz"] < 30
    assert 0 < status["latency_median_ms"] <= status["latency_p95_ms"] <= status["latency_max_ms"]
    assert 2000 < status["frame_age_ms"] < 30000
    for name in ("uciqe", "uiqm", "entropy", "colour_cast"):
        expected = [getattr(metrics, name)(frame) for frame in (FRAME, enhance(FRAME, "agw_dhe"))]
        assert [status[f"{name}_in"], status[f"{name}_out"]] == pytest.approx(expected, abs=1e-3)
    assert bench.set("metrics_rate", 0, "/auv/enhance").successful
    bench.status(lambda s: np.isnan(s["uiqm_out"]), publish=publish)


def test_slow_metrics_do_not_hold_frames_up(bench, chain, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("uw_enhance_ros.metrics.summary.before_and_after", lambda *_: release.wait(60) and {})
    camera, received, _ = chain({"metrics_rate": 30})
    stamps = [stamp_of(bench.through(camera, received, image(FRAME, n))) for n in range(1, 6)]
    release.set()
    assert stamps == [1, 2, 3, 4, 5]


def test_without_frames_the_status_lists_the_image_topics_that_exist(bench):
    bench.node.create_publisher(type(image(FRAME)), "/bow/image_color", 1)
    bench.start(nodes.EnhanceNode)
    status = bench.status(lambda s: s["level"] == WARN)
    assert "No frames on /image" in status["message"] and "exist: /bow/image_color." in status["message"]
    camera = bench.camera()
    bench.status(
        lambda s: s["level"] == OK and s["frames_published"] > 1, publish=lambda _: camera.publish(image(FRAME))
    )
    bench.status(lambda s: s["level"] == ERROR and "No frames" in s["message"])


def test_bad_messages_are_counted_and_explained_once_and_the_node_lives(bench, chain, capfd):
    camera, received, _ = chain()
    bad = image(FRAME, encoding="<b>x</b>")
    status = bench.status(lambda s: s["frames_rejected"] >= 3, publish=lambda _: camera.publish(bad))
    assert status["level"] == ERROR and "&lt;b&gt;x" in status["message"] and "<" not in status["message"]
    assert 1 <= capfd.readouterr().err.count("Rejected a frame") < status["frames_rejected"]
    bench.status(lambda s: s["level"] == OK, publish=lambda n: camera.publish(image(FRAME, 0)))
    assert received


def test_unused_top_bits_get_a_warning_that_names_the_parameter(bench, chain):
    camera, received, _ = chain({"enabled": False})
    message = image(FRAME[..., 1].astype(np.uint16) << 4, 0, "mono16")
    status = bench.status(lambda s: "significant_bits" in s["message"], publish=lambda _: camera.publish(message))
    assert status["level"] == WARN
    assert bench.set("significant_bits", 12).successful
    bench.status(lambda s: s["level"] == OK, publish=lambda _: camera.publish(message))
    np.testing.assert_array_equal(pixels(received[-1]), FRAME[..., 1])


def test_the_raw_frame_goes_out_when_the_method_fails(bench, chain, monkeypatch):
    camera, received, _ = chain()
    with monkeypatch.context() as patch:
        patch.setattr(Enhancer, "process", lambda *_: 1 / 0)
        np.testing.assert_array_equal(pixels(bench.through(camera, received, image(FRAME))), FRAME)
    status = bench.status(lambda s: s["frames_failed"] == 1)
    assert status["level"] == ERROR and "raw frames go out (ZeroDivisionError" in status["message"]
    np.testing.assert_array_equal(pixels(bench.through(camera, received, image(FRAME, 2))), enhance(FRAME))


def test_a_lazy_node_is_idle_until_someone_listens(bench):
    bench.start(nodes.EnhanceNode, {"lazy": True})
    camera = bench.camera()
    status = bench.status(lambda s: s["frames_idle"] > 2, publish=lambda _: camera.publish(image(FRAME, 0)))
    assert (status["level"], status["frames_published"]) == (OK, 0) and "idle" in status["message"]
    received = bench.consumer()
    bench.stream(lambda _: camera.publish(image(FRAME, 0)), lambda: received)


def test_a_node_works_in_a_users_multi_threaded_executor(bench, chain):
    camera, received, _ = chain({"smoothing_time": 0}, executor=[MultiThreadedExecutor])
    frame = noise(31, 47, 3)
    for stamp, method in enumerate(METHODS, 1):  # Humble can take a frame with a repeated stamp for a duplicate.
        assert bench.set("method", method).successful
        result = bench.through(camera, received, image(frame, stamp))
        np.testing.assert_array_equal(pixels(result), enhance(frame, method))


def test_a_node_that_would_feed_itself_is_refused_and_leaves_nothing(bench):
    with pytest.raises(ValueError, match="both input and output"):
        bench.start(nodes.EnhanceNode, remaps=["enhanced/image:=image"])
    wait_for(lambda: bench.node.get_node_names() == ["bench"], "the node to be gone")


def test_survey_node_learns_from_the_frames_so_far_and_can_publish_16_bits(bench, chain):
    camera, received, _ = chain({"output_encoding": "bgr16"}, "SurveyNode")
    survey, enhancer = Survey(160, 120), Enhancer("survey")
    for number in range(6):
        frame = survey.frame(number).astype(np.uint16) * 15
        result = bench.through(camera, received, image(frame, 10 + 3 * number, "bgr16"))
        assert (result.encoding, bytes(result.data)) == ("bgr16", enhancer.process(frame).tobytes())
    assert bytes(result.data) != enhance(frame, "survey").tobytes()
    status = bench.status(lambda s: not np.isnan(float(s["entropy_out"])))
    assert float(status["entropy_out"]) > float(status["entropy_in"])
