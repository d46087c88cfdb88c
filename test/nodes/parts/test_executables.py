"""The executables as real processes: their start, their exit codes and their handling of signals."""

import os
import re
import signal

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import cv2
import numpy as np
import psutil
from rclpy.utilities import get_rmw_implementation_identifier

from support.bench import image, pixels
from support.panel import PanelClient, next_preview
from support.pictures import murky, noise
from support.waiting import wait_for
from uw_enhance_ros import enhance
from uw_enhance_ros.nodes.parts.middleware import profiles


def finished(process):
    output = process.communicate(timeout=60)[0]
    assert "Traceback" not in output, output
    return process.returncode, output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_end_busy_nodes_cleanly_even_when_repeated(bench, number):
    received = bench.consumer()
    processes = [bench.run("source_node"), bench.run("imsrcr_node"), bench.run("feature_probe_node")]
    wait_for(lambda: len(received) > 3 and bench.latest("features"), "frames")
    for process in processes:
        wait_for(lambda p=process: p.send_signal(number) or p.poll() is not None, "the exit", interval=0.02)
        assert finished(process)[0] == 0


def test_a_parameter_file_with_an_integer_for_a_real_and_a_typing_error(bench, tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text(
        "/**:\n  ros__parameters:\n    agw_dhe: {alpha: 1, raduis: 3}\n    rghs.phi: 1.1\n    loop: false\n"
    )
    process = bench.run("agw_dhe_node", "--params-file", str(path))
    camera, received = bench.camera(), bench.consumer()
    bench.stream(lambda _: camera.publish(image(murky())), lambda: received)
    np.testing.assert_array_equal(pixels(received[0]), enhance(murky(), "agw_dhe", alpha=1))
    process.terminate()
    output = finished(process)[1]
    assert output.count("There is no parameter") == 1 and "Did you mean 'agw_dhe.radius'" in output


def test_a_node_starts_with_the_shipped_profile_and_without_a_warning_of_the_middleware(bench, monkeypatch):
    monkeypatch.delenv(profiles.profile_variable())
    process = bench.run("enhance_node")
    bench.status()
    segments = [m.path for m in psutil.Process(process.pid).memory_maps() if m.path.startswith("/dev/shm/fast")]
    assert "fastrtps" not in get_rmw_implementation_identifier() or max(map(os.path.getsize, segments)) > 32e6
    process.terminate()
    assert "deprecated" not in finished(process)[1]


@pytest.mark.parametrize(
    ("executable", "arguments", "reason"),
    [
        ("enhance_node", ["-p", "method:=best"], "one of"),
        ("rghs_node", ["-p", "rghs.phi:=9"], "from 1 to 2"),
        ("enhance_node", ["--params-file", "/no/such.yaml"], "such.yaml"),
        ("source_node", ["-p", "source:=/no/such.mp4"], "does not exist"),
    ],
)
def test_a_mistake_at_start_gets_a_sentence_and_exit_code_2(bench, executable, arguments, reason):
    code, output = finished(bench.run(executable, *arguments))
    assert code == 2 and reason in output


@pytest.mark.parametrize("kind", ["image", "folder", "video"])
def test_the_source_loops_footage(bench, tmp_path, kind):
    if kind == "video":
        pytest.importorskip("av", reason="needs PyAV")
    frames = [cv2.blur(noise(48, 64, 3, seed=n), (9, 9)) // (n + 1) for n in range(1 if kind == "image" else 3)]
    video = cv2.VideoWriter(str(tmp_path / "clip.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 20, (64, 48))
    for n, frame in enumerate(frames):
        cv2.imwrite(str(tmp_path / f"{n}.png"), frame)
        video.write(frame)
    video.release()
    received = bench.consumer("image")
    bench.run("source_node", "-p", f"source:={tmp_path / {'image': '0.png', 'folder': '', 'video': 'clip.avi'}[kind]}")
    wait_for(lambda: len(received) >= 9, "frames")
    seen = {max(range(len(frames)), key=lambda n, m=m: cv2.PSNR(frames[n], pixels(m))) for m in received[:9]}
    assert seen == set(range(len(frames))) and max(cv2.PSNR(f, pixels(received[0])) for f in frames) > 28


def test_the_demo_prints_diagnostics_and_writes_before_and_after(bench, tmp_path):
    cv2.imwrite(str(tmp_path / "dive's: #1.png"), murky())
    code = "import runpy; runpy.run_module('uw_enhance_ros.nodes.parts.demo', run_name='__main__')"
    status, output = finished(bench.python(code, str(tmp_path / "dive's: #1.png"), "--out", str(tmp_path / "demo.png")))
    assert status == 0 and "latency_p95_ms" in output
    np.testing.assert_array_equal(cv2.imread(str(tmp_path / "demo.png")), np.hstack([murky(), enhance(murky())]))


def test_the_live_demo_serves_the_panel_until_it_is_interrupted(bench, tmp_path):
    pytest.importorskip("aiohttp", reason="needs aiohttp")
    cv2.imwrite(str(tmp_path / "dive.png"), murky())
    code = "import runpy; runpy.run_module('uw_enhance_ros.nodes.parts.demo', run_name='__main__')"
    process = bench.python(code, str(tmp_path / "dive.png"), "--live", "--port", "0")
    url = wait_for(lambda: re.search(r"The panel is at (\S+)", process.stdout.readline()), "the panel")[1]
    with PanelClient(url).viewer() as viewer:
        assert cv2.PSNR(next_preview(viewer)[1], enhance(murky())) > 25
    children = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGINT)
    assert finished(process)[0] == 130 and len(children) == 3 and not any(child.is_running() for child in children)


def test_the_working_memory_of_a_method_is_returned_after_a_change_to_another(bench):
    process = psutil.Process(bench.run("enhance_node", "-p", "method:=fusion", "-p", "metrics_rate:=0.0").pid)
    camera, received = bench.camera(), bench.consumer()
    frame = cv2.resize(murky(), (1280, 720))
    bench.stream(lambda _: camera.publish(image(frame)), lambda: len(received) > 2, interval=0.2)

    def private_mb():
        memory = process.memory_info()
        return (memory.rss - memory.shared) / 1e6

    with_fusion = private_mb()
    bench.set("method", "auto")
    bench.stream(lambda _: camera.publish(image(frame)), lambda: private_mb() < with_fusion - 20, interval=0.2)
