"""The live preview: what it shows, and what its viewers cost the enhancer."""

import array
import contextlib
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("aiohttp", reason="needs aiohttp")

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from support.bench import saying
from support.panel import filming, next_preview, panel_of, start_panel
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.nodes.parts.output.preview_publisher import PreviewPublisher
from uw_enhance_ros.nodes.parts.panel.viewers import MAX_VIEWERS

PREVIEW = "/enhance/_preview"


def striped(number):
    """A dark frame with one bright stripe, whose place tells the frame's number."""
    frame = np.full((120, 640, 3), 40, np.uint8)
    frame[:, number % 40 * 16 :][:, :16] = 200
    return frame


def stripe_of(half):
    return int(half.reshape(len(half), 40, -1).mean(axis=(0, 2)).argmax())


def test_both_halves_show_the_same_frame_at_the_previews_size(bench):
    bench.start(nodes.EnhanceNode, {"method": "gray_world", "preview_width": 320})
    with filming(bench, striped), start_panel(bench).viewer() as viewer:
        pictures = [next_preview(viewer) for _ in range(10)]
    assert {half.shape for picture in pictures for half in picture} == {(60, 320, 3)}
    raw, enhanced = zip(*(map(stripe_of, picture) for picture in pictures), strict=True)
    assert raw == enhanced and len(set(raw)) > 5


def test_it_shows_the_left_camera_of_a_stereo_pair(bench):
    bench.start(nodes.StereoNode, {"method": "gray_world"})
    with filming(bench, lambda _: murky(), ["left/image", "right/image"]), start_panel(bench).viewer() as viewer:
        raw, enhanced = next_preview(viewer)
    assert cv2.PSNR(raw, murky()) > 27 and cv2.PSNR(enhanced, enhance(murky(), "gray_world")) > 27


def test_only_a_viewer_makes_it_subscribe_and_wakes_a_lazy_enhancer(bench):
    bench.start(nodes.EnhanceNode, {"lazy": True})
    panel = start_panel(bench)
    with filming(bench, lambda _: murky()):
        panel.parameters()
        assert panel.get("/page/state").status == 200
        assert bench.status(lambda status: status["frames_idle"], "enhancement")["frames_published"] == 0
        topics = {topic for topic, _ in bench.node.get_subscriber_names_and_types_by_node("panel", "/")}
        assert topics == {"/diagnostics"}
        with panel.viewer() as viewer:
            next_preview(viewer)
        wait_for(lambda: not bench.node.count_subscribers(PREVIEW), "the subscription to go")
        bench.status(saying("idle"), "enhancement")


def test_a_slow_viewer_gets_the_newest_picture_and_a_stalled_one_is_dropped(bench):
    bench.start(nodes.EnhanceNode, {"method": "none"})
    received, level = bench.consumer(), [30]
    with filming(bench, lambda _: np.full((48, 64), level[0], np.uint8)), start_panel(bench).viewer() as viewer:
        next_preview(viewer)
        count = len(received)
        wait_for(lambda: len(received) > count + 5, "frames that the viewer does not fetch")
        level[0] = 200
        wait_for(lambda: len(received) > 5 and received[-5].data[0] == 200, "the new scene")
        assert next_preview(viewer)[0].mean() == pytest.approx(200, abs=2)
        wait_for(lambda: not bench.node.count_subscribers(PREVIEW), "the viewer to be dropped")


def test_frames_go_on_while_a_preview_cannot_be_sent(bench, monkeypatch):
    is_stuck, may_go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(PreviewPublisher, "_publish_preview", lambda *_: (is_stuck.set(), may_go_on.wait()))
    bench.start(nodes.EnhanceNode)
    received = bench.consumer()
    with filming(bench, lambda _: murky()), start_panel(bench).viewer() as viewer:
        try:
            wait_for(lambda: (viewer.send(""), viewer.recv()) and is_stuck.is_set(), "a preview to get stuck")
            count = len(received)
            wait_for(lambda: len(received) > count + 20, "more frames")
        finally:
            may_go_on.set()


def test_a_frozen_panel_is_sent_no_more_pictures(bench):
    bench.start(nodes.EnhanceNode)
    process = bench.run("panel_node", "-p", "port:=0")
    received, previews = bench.consumer(), bench.consumer(PREVIEW, CompressedImage)
    with filming(bench, lambda _: murky()), panel_of(bench).viewer() as viewer:
        wait_for(lambda: next_preview(viewer) and len(previews) > 3, "previews")
        process.send_signal(signal.SIGSTOP)
        try:
            frames, pictures = len(received), len(previews)
            wait_for(lambda: len(received) > frames + 30, "more frames")
            assert len(previews) <= pictures + 3  # Those that were under way
        finally:
            process.send_signal(signal.SIGCONT)


def test_two_panels_share_one_enhancer(bench):
    bench.start(nodes.EnhanceNode)
    panels = start_panel(bench), start_panel(bench, {"enhancer": "/enhance"}, namespace="second")

    def watch(panel):
        with panel.viewer() as viewer:
            return {stripe_of(next_preview(viewer)[0]) for _ in range(20)}

    with filming(bench, striped), ThreadPoolExecutor() as pool:
        assert all(len(stripes) > 10 for stripes in pool.map(watch, panels))


def test_a_preview_that_was_held_up_on_the_way_is_not_shown(bench):
    bench.start(nodes.EnhanceNode)
    requests = bench.consumer(f"{PREVIEW}/request", Header)
    link = bench.node.create_publisher(CompressedImage, PREVIEW, 1)
    with start_panel(bench).viewer() as viewer:

        def answer_to(request, data):
            link.publish(CompressedImage(header=request, data=array.array("B", data)))
            return fetch()

        def fetch():
            viewer.send("")
            return viewer.recv()

        wait_for(lambda: not fetch() and len(requests) > 3, "the request to be repeated")
        assert [answer_to(requests[0], b"old") for _ in range(3)] == [b""] * 3
        assert answer_to(Header(stamp=requests[-1].stamp, frame_id="another panel"), b"of unknown age") == b""
        assert wait_for(lambda: answer_to(requests[-1], b"new"), "a picture") == b"new"


def test_a_viewer_too_many_is_told_so(bench):
    panel = start_panel(bench)
    with contextlib.ExitStack() as stack:
        viewers = [stack.enter_context(panel.viewer()) for _ in range(MAX_VIEWERS + 1)]
        assert f"{MAX_VIEWERS} viewers already".encode() in viewers[-1].recv_data()[1]
        viewers[-2].send("")
        assert viewers[-2].recv() == b""
    bench.status(lambda status: status["viewers"] == 0, ": panel")


def test_it_exits_cleanly_while_a_viewer_is_connected(bench):
    bench.start(nodes.EnhanceNode)
    process = bench.run("panel_node", "-p", "port:=0")
    with filming(bench, lambda _: murky()), panel_of(bench).viewer() as viewer:
        next_preview(viewer)
        process.terminate()
        output = process.communicate(timeout=30)[0]
    assert process.returncode == 0 and all(line.startswith("[") for line in output.splitlines()), output
