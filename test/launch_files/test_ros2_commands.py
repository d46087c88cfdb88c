"""The nodes and launch files under the real `ros2 launch`, `param`, `lifecycle` and `component` commands."""

import itertools
import os
import re
import signal
import subprocess

import pytest

from support.workspace import require_launch, share

require_launch()

import numpy as np

from support.bench import image, pixels, saying
from support.launching import ros2
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance
from uw_enhance_ros.nodes.parts.middleware import profiles

LAUNCH = ("launch", "uw_enhance_ros", "auv.launch.py")


def command(*words):
    done = subprocess.run(["ros2", *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=90)
    return done.stdout


def direct(*words):
    """Run a ros2 command without its daemon, which would outlive the test. Each call then discovers the node anew."""

    def answer():
        output = command(*words, "--no-daemon", "--spin-time", "2")
        return "Unable to find container" not in output and "Node not found" not in output and output

    return wait_for(answer, "ros2 to discover the node", timeout=60)


def comes_out(bench, camera, received, expected):
    bench.stream(
        lambda _: camera.publish(image(murky())), lambda: received and np.array_equal(pixels(received[-1]), expected)
    )


def test_only_a_given_argument_overrides_the_file_and_param_set_overrides_both(bench, tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text("/auv/enhance:\n  ros__parameters:\n    method: rghs\n    strength: 0.5\n    use_sim_time: true\n")
    with ros2(
        bench, *LAUNCH, f"params_file:={path}", "namespace:=auv", "method:=agw_dhe", "image:=/bow", "output:=clear"
    ):
        camera, received = bench.camera("/bow"), bench.consumer("/auv/clear")
        comes_out(bench, camera, received, enhance(murky(), "agw_dhe", strength=0.5))
        assert "True" in direct("param", "get", "/auv/enhance", "use_sim_time")
        assert "successful" in direct("param", "set", "/auv/enhance", "strength", "1")
        comes_out(bench, camera, received, enhance(murky(), "agw_dhe"))


def test_a_dump_from_a_replay_gets_a_warning_behind_a_live_camera(bench, tmp_path):
    path = tmp_path / "dump.yaml"
    path.write_text("/enhance:\n  ros__parameters:\n    replay: true\n    use_sim_time: true\n")
    with ros2(bench, *LAUNCH, f"params_file:={path}") as launch:
        before_start = itertools.takewhile(lambda line: "Enhancing" not in line, launch.stdout)
        assert "has the settings of a replay" in "".join(before_start)


def test_a_killed_node_is_restarted_with_the_shipped_profile(bench, monkeypatch):
    monkeypatch.delenv(profiles.profile_variable())
    with ros2(bench, *LAUNCH, f"params_file:={share() / 'config/params.yaml'}") as launch:
        camera, received = bench.camera("/camera/image_raw"), bench.consumer()
        for last in (False, False, True):
            pid = int(wait_for(lambda: re.search(r"started with pid \[(\d+)", launch.stdout.readline()), "a start")[1])
            received.clear()
            comes_out(bench, camera, received, enhance(murky()))
            with open(f"/proc/{pid}/environ") as environment:
                assert f"config/{profiles.profile_name()}" in environment.read()
            if not last:
                os.kill(pid, signal.SIGKILL)
    assert launch.returncode == 0


@pytest.mark.parametrize(
    ("argument", "reason"),
    [
        ("method:=best", "must be one of"),
        ("params_file:=/no/such.yaml", "Cannot read"),
        ("managed:=maybe", "true or false"),
        ("output:=/camera/image_raw", "both input and output"),
        ("source:=srt://127.0.0.1:5600", "such as rtp://0.0.0.0:5600"),
        ("source:=/no/such.mp4", "The source refused its settings"),
        ("stream_to:=5600", "stream_to must be"),
    ],
)
def test_a_mistake_ends_the_launch_with_its_reason(bench, argument, reason):
    assert reason in command(*LAUNCH, argument)


@pytest.mark.parametrize("hosted", [False, True], ids=["process", "component"])
def test_ros2_lifecycle_drives_the_managed_node(bench, hosted):
    if hosted:
        bench.command(str(share() / "../../lib/uw_enhance_ros/component_container"))
    where = ["container:=/ComponentManager"] * hosted
    with ros2(bench, *LAUNCH, "managed:=true", "method:=rghs", "camera_info:=/lens", *where):
        bench.status(saying("unconfigured"))
        assert "unconfigured" in direct("lifecycle", "get", "/enhance")
        for step in ("configure", "activate"):
            assert not bench.node.count_subscribers("/camera/image_raw")
            assert "successful" in direct("lifecycle", "set", "/enhance", step)
        comes_out(bench, bench.camera("/camera/image_raw"), bench.consumer(), enhance(murky(), "rghs"))
        assert bench.node.count_subscribers("/lens")
        for step in ("deactivate", "cleanup", "shutdown"):
            assert "successful" in direct("lifecycle", "set", "/enhance", step)
            wait_for(lambda: not bench.node.count_subscribers("/camera/image_raw"), "the subscription to go")


def test_the_help_says_that_a_cpp_container_will_not_do(bench):
    assert "C++ container cannot host Python nodes" in command(*LAUNCH, "--show-args")


def test_components_are_loaded_listed_and_unloaded(bench):
    bench.command(str(share() / "../../lib/uw_enhance_ros/component_container"))
    wait_for(lambda: "ComponentManager" in bench.node.get_node_names(), "the container")
    load = ["component", "load", "/ComponentManager", "uw_enhance_ros", "uw_enhance_ros::RghsNode"]
    options = ["-n", "bow", "--node-namespace", "/auv", "-r", "image:=/cam", "-p", "rghs.phi:=2"]
    assert "Loaded component 1" in direct(*load, *options)
    comes_out(bench, bench.camera("/cam"), bench.consumer("/auv/enhanced/image"), enhance(murky(), "rghs", phi=2))
    assert "1  /auv/bow" in direct("component", "list", "/ComponentManager")
    assert "Unloaded component 1" in direct("component", "unload", "/ComponentManager", "1")
    wait_for(lambda: "bow" not in bench.node.get_node_names(), "the node to go")


@pytest.mark.parametrize(
    ("name", "own"),
    [
        (
            "auv",
            "image output camera_info managed source camera_info_url stream_to bitrate image_transport use_sim_time "
            "container panel panel_address panel_port panel_token",
        ),
        (
            "stereo",
            "left_image right_image left_output right_output left_camera_info right_camera_info "
            "image_transport use_sim_time container",
        ),
        ("replay", "bag rate loop image output player consumers"),
        ("demo", "source domain_id panel panel_address panel_port panel_token"),
    ],
)
def test_the_public_launch_arguments(bench, name, own):
    shown = re.findall(r"^    '(\w+)':$", command(*LAUNCH[:2], f"{name}.launch.py", "--show-args"), re.MULTILINE)
    assert set(shown) == {*own.split(), "method", "namespace", "params_file"}
