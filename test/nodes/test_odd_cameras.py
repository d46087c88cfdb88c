"""Cameras with faults. The status is OK exactly when good frames are published, and the fix that it names works."""

import dataclasses
import re
import time

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage

from support.bench import ERROR, OK, WARN, compressed, image, is_ok, pixels, saying, stamp_of
from support.pictures import difference, murky
from uw_enhance_ros import METHODS, Enhancer, kernels, nodes
from uw_enhance_ros.nodes.parts.diagnostics import throttled_logger

FRAME = murky()
JPEG = cv2.imencode(".jpg", FRAME)[1].tobytes()


def test_jpeg_under_a_raw_label_is_decoded_and_the_advice_silences_the_warning(bench, chain):
    camera, received, _ = chain({"enabled": False})
    buffer = np.frombuffer(JPEG.ljust(120 * 320, b"\0"), np.uint8).reshape(120, 160, 2)

    def publish(n):
        camera.publish(image(buffer, n / 25, "yuv422"))

    assert "input_encoding to jpeg" in bench.status(lambda s: s["level"] == WARN, publish=publish)["message"]
    bench.status(is_ok, publish=lambda _: camera.publish(image(FRAME, 0)))  # The driver, corrected
    bench.status(saying("hold JPEG"), publish=publish)
    assert difference(pixels(received[-1]), FRAME).mean() < 3 and bench.set("input_encoding", "jpeg").successful
    bench.status(lambda s: s["level"] == OK, publish=publish)


@pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")
def test_damaged_jpegs_are_counted_and_one_without_its_end_marker_is_fine(bench):
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed"})
    camera = bench.camera("image/compressed", kind=CompressedImage)

    def sending(data):
        return lambda n: camera.publish(compressed(data, n / 25))

    status = bench.status(lambda s: s["frames_damaged"] > 5, publish=sending(JPEG[:2000] + JPEG[2500:]))
    assert status["level"] == WARN and "damaged inside" in status["message"]
    assert not bench.status(lambda s: s["level"] == OK, publish=sending(JPEG[:-2]))["frames_rejected"]


def test_float_samples_are_decoded_and_the_advice_for_each_rejected_frame_works(bench, chain):
    camera, received, _ = chain({"enabled": False})
    real = image((FRAME / 255).astype(np.float32), 0, "32FC3")
    np.testing.assert_array_equal(pixels(bench.through(camera, received, real)), FRAME)
    packed, short = image(np.zeros((120, 240), np.uint8), 0, "bayer_rggb12p"), image(FRAME, 0)
    packed.width, short.data = 160, short.data[:999]
    for message, cure in [
        (image(FRAME[..., 0].astype(np.float32), 0, "32FC1"), "colour or mono topic"),
        (short, "check the driver"),
        (packed, "set the camera"),
    ]:
        assert bench.status(saying(cure), publish=lambda _, m=message: camera.publish(m))["level"] != OK
    bench.status(is_ok, publish=lambda _: camera.publish(image(FRAME[..., 0], 0, "bayer_rggb8")))

    def publish(_):
        camera.publish(image(FRAME[..., ::-1], 0, "RGB24"))

    assert "bgr8, rgb8" in bench.status(lambda s: s["level"] == ERROR, publish=publish)["message"]
    assert bench.set("input_encoding", "rgb8").successful and bench.status(is_ok, publish=publish)
    np.testing.assert_array_equal(pixels(received[-1]), FRAME)


def test_a_format_is_read_as_its_writer_means_it(bench):
    received = bench.consumer()
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed", "enabled": False})
    camera = bench.camera("image/compressed", kind=CompressedImage)
    forms = [
        ("bayer_rggb8; jpeg compressed mono8", ".jpg", FRAME[..., 1], FRAME[..., 1]),
        ("rgb8; jpeg", ".jpg", FRAME[..., ::-1], FRAME),
        ("bgr8; tiff compressed ", ".tiff", FRAME, FRAME),
    ]
    for stamp, (label, kind, written, expected) in enumerate(forms, 1):
        message = compressed(cv2.imencode(kind, np.ascontiguousarray(written))[1].tobytes(), stamp, label)
        bench.stream(lambda _, m=message: camera.publish(m), lambda s=stamp: received and stamp_of(received[-1]) == s)
        assert difference(pixels(received[-1]), expected).mean() < 4


@pytest.mark.parametrize("stamp", [lambda n: 50 + n / 1e6, lambda n: 50 + n / 30 + n % 2 * 900], ids=["crawl", "leap"])
def test_bad_stamps_give_the_frames_of_good_ones_and_one_warning_until_they_are_mended(bench, chain, capfd, stamp):
    camera, received, _ = chain({"method": "white_patch"})
    lit, reference = FRAME.copy(), Enhancer("white_patch")
    lit[30:80, 20:80] = 250, 245, 160
    for n in range(50):
        frame = FRAME if n < 40 else lit
        result, expected = bench.through(camera, received, image(frame, stamp(n))), reference.process(frame, 1 + n / 30)
        assert difference(pixels(result), expected).max() <= 1
    for start in (50, 1000):
        status = bench.status(saying("The stamps"), publish=lambda n, s=start: camera.publish(image(lit, stamp(s + n))))
    assert status["level"] == WARN and capfd.readouterr().err.count("The stamps") == 1
    for n in range(160):
        bench.through(camera, received, image(lit, 5000 + n / 30))
    bench.status(is_ok, publish=lambda n: camera.publish(image(lit, 5006 + n / 30)))


def test_two_cameras_on_one_topic_are_both_named_but_a_new_or_counting_frame_id_is_fine(bench, chain):
    camera, _, _ = chain()
    other = bench.camera()

    def send(publisher, frame_id, stamp):
        message = image(FRAME, stamp)
        message.header.frame_id = frame_id
        publisher.publish(message)

    bench.status(is_ok, publish=lambda n: send(camera, f"frame {n}", 1 + n / 25))
    status = bench.status(
        lambda s: s["level"] == WARN, publish=lambda n: send(camera, "bow", 9 + n / 25) or send(other, "stern", n / 25)
    )
    assert "'bow' and 'stern'" in status["message"] and "stamps" not in status["message"]
    bench.status(is_ok, publish=lambda n: send(camera, "bow", 99 + n / 25))


def test_a_fault_on_every_frame_is_logged_once_and_then_counted(bench, capfd, monkeypatch):
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed"})
    camera = bench.camera("image/compressed", kind=CompressedImage)
    untidy, png = JPEG[:-2] + bytes(50) + JPEG[-2:], cv2.imencode(".png", FRAME)[1].tobytes()

    def publish(n):
        camera.publish(compressed(untidy if n % 2 else png[: 999 + n], 0))

    bench.status(lambda s: s["frames_rejected"] > 20, publish=publish)
    assert [line[:6] for line in capfd.readouterr().err.splitlines()] == ["[INFO]", "[WARN]"]
    monkeypatch.setattr(throttled_logger, "THROTTLE_INTERVAL_S", 1.0)
    assert int(bench.stream(publish, lambda: re.search(r"(\d+) more frames", capfd.readouterr().err))[1]) >= 20


def test_switching_the_method_clears_the_error_of_one_that_fails_or_is_too_slow(bench, chain, monkeypatch):
    camera, _, _ = chain({"method": "rghs", "latency_budget_ms": 0.001})
    broken = {**METHODS, "rghs": dataclasses.replace(METHODS["rghs"], apply=lambda *_: 1 / 0)}
    monkeypatch.setattr("uw_enhance_ros.enhancing.enhancer.METHODS", broken)

    def publish(n):
        camera.publish(image(FRAME, 0))

    assert "raise latency_budget_ms" in bench.status(saying("Try another method"), publish=publish)["message"]
    assert bench.set("method", "auto").successful and bench.set("latency_budget_ms", 5000).successful
    bench.status(is_ok, publish=publish)


@pytest.mark.parametrize("cure", ["method", "size"])
def test_a_faster_method_or_smaller_frames_meet_the_latency_budget(bench, chain, monkeypatch, cure):
    def slow(frame, *_):
        time.sleep(0.3 * (len(frame) == len(FRAME)))
        return frame.copy()

    monkeypatch.setattr(
        "uw_enhance_ros.enhancing.enhancer.METHODS",
        {**METHODS, "rghs": dataclasses.replace(METHODS["rghs"], apply=slow)},
    )
    camera, _, _ = chain({"method": "rghs", "latency_budget_ms": 250})
    bench.status(saying("faster method or smaller frames"), publish=lambda _: camera.publish(image(FRAME, 0)))
    assert cure == "size" or bench.set("method", "auto").successful
    bench.status(is_ok, publish=lambda _: camera.publish(image(FRAME[: 60 if cure == "size" else None], 0)))


def test_raising_significant_bits_clears_the_warning_of_a_clipped_stream(bench, chain):
    camera, _, _ = chain({"significant_bits": 10})

    def publish(_):
        camera.publish(image(FRAME[..., 1].astype(np.uint16) << 4, 0, "mono16"))

    assert bench.status(saying("raise significant_bits"), publish=publish)["level"] == WARN
    assert bench.set("significant_bits", 12).successful and bench.status(is_ok, publish=publish)


def test_an_unknown_or_oversized_payload_is_reported_until_the_camera_changes(bench):
    bench.start(nodes.EnhanceNode, {"image_transport": "compressed"})
    camera, size = bench.camera("image/compressed", kind=CompressedImage), JPEG.index(b"\xff\xc0") + 5
    for data, words in (b"GIF89a", "Set the camera"), (JPEG[:size] + b"\x7f" * 4 + JPEG[size + 4 :], "Reduce the"):
        assert bench.status(saying(words), publish=lambda _, d=data: camera.publish(compressed(d, 0)))["level"] == ERROR
    bench.status(is_ok, publish=lambda _: camera.publish(compressed(JPEG, 0)))
