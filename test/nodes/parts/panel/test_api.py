"""The panel's HTTP interface, against real enhancers."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("aiohttp", reason="needs aiohttp")

import cv2
import numpy as np
from rcl_interfaces.msg import SetParametersResult

from support.command import uw
from support.panel import decoded, filming, start_panel
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import METHODS, enhance, nodes
from uw_enhance_ros.enhancing.settings import Live, method_specs, pipeline_specs
from uw_enhance_ros.parameters import specs

DEFAULTS = {name: spec.default for name, spec in {**pipeline_specs(), **specs(Live)}.items()}


def connected(bench, parameters=(), kind="EnhanceNode"):
    bench.start(getattr(nodes, kind), parameters)
    panel = start_panel(bench)
    panel.parameters()
    return panel


def test_parameters_are_read_and_set(bench):
    panel = connected(bench)
    assert panel.parameters() == DEFAULTS
    changes = {"method": "rghs", "strength": 0, "rghs.bilateral_radius": 3.0, "enabled": False}
    assert panel.post("/api/parameters", changes).json == DEFAULTS | changes
    assert [repr(bench.get(name)) for name in changes] == ["'rghs'", "0.0", "3", "False"]
    bench.set("snow_removal", 0.5)
    assert panel.parameters()["snow_removal"] == 0.5
    assert panel.post("/api/parameters", DEFAULTS).json == DEFAULTS  # With the read-only ones


def test_a_body_may_be_saved_as_windows_saves_it(bench):
    panel = connected(bench)
    for strength, encoding in ((0.25, "utf-8-sig"), (0.5, "utf-16")):
        body = f'{{\r\n"strength": {strength}\r\n}}\r\n'.encode(encoding)
        assert panel.request("POST", "/api/parameters", body).json["strength"] == strength


def test_a_bad_request_gets_its_reason_and_changes_nothing(bench):
    panel = connected(bench)
    for values, words in [
        ({"strength": 7}, "strength must be a number from 0 to 1, not 7"),
        ({"strength": "0.5"}, "must be a number"),
        ({"strength": float("nan")}, "must be a number"),
        ({"threads": 10**30}, "must be an integer"),
        ({"enabled": None}, "true or false"),
        ({"enabled": [True]}, "true or false"),
        ({"method": "rhgs"}, "Did you mean 'rghs'?"),
        ({"method": "\ud800\0"}, "must be one of"),
        ({"brightness": 1}, "Did you mean 'auto.brightness' or 'survey.brightness'?"),
        ({"use_sim_time": True}, "no parameter"),
        ({"token": "x"}, "no parameter"),
        ({"replay": True}, "cannot be changed"),
    ]:
        response = panel.post("/api/parameters", {"split": 0.5, **values})
        assert response.status == 400 and words in response.json["error"]
    for body, status, words in [
        (b"strength=1", 400, "not JSON"),
        (b"", 400, "not JSON"),
        (b"\xff\xfe\xfd", 400, "not JSON"),
        (b"[" * 15_000, 400, "not JSON"),
        (b"[1]", 400, "JSON object"),
        (json.dumps({"split": 0.5}) + " " * 20_000, 413, "over 16384 bytes"),
    ]:
        response = panel.request("POST", "/api/parameters", body)
        assert response.status == status and words in response.json["error"]
    assert panel.get("/api/parameters/enabled/toggle").status == panel.get("/api/reset").status == 405
    assert "/api/parameters" in panel.get("/parameters").json["error"]
    assert panel.parameters() == DEFAULTS


def test_the_enhancers_own_refusal_is_passed_on(bench):
    node, panel = bench.start(nodes.EnhanceNode), start_panel(bench)
    node.add_on_set_parameters_callback(lambda _: SetParametersResult(successful=False, reason="Not while docking."))
    panel.parameters()
    response = panel.post("/api/parameters", {"enabled": False})
    assert (response.status, response.json) == (400, {"error": "Not while docking."})


def test_toggles_and_steps(bench):
    panel = connected(bench)
    for name, action, expected in [
        ("enabled", "toggle", False),
        ("enabled", "toggle", True),
        ("strength", "step?by=0.1", 1.0),
        ("strength", "step?by=-0.7", 0.3),
        ("strength", "step?by=+0.1", 0.4),
        ("strength", "step?by=-1", 0.0),
        ("agw_dhe.radius", "step?by=5", 15),
        ("method", "step?by=-1", list(METHODS)[-1]),
        ("method", "step?by=2", list(METHODS)[1]),
    ]:
        assert panel.post(f"/api/parameters/{name}/{action}").json[name] == bench.get(name) == expected
    for path, words in [
        ("strength/toggle", "no switch"),
        ("enabled/step?by=1", "cannot be stepped"),
        ("strength/step", "needs its size"),
        ("strength/step?by=inf", "needs its size"),
        ("method/step?by=0.5", "whole steps"),
        ("strenght/step?by=1", "Did you mean 'strength'?"),
    ]:
        response = panel.post(f"/api/parameters/{path}")
        assert response.status == 400 and words in response.json["error"]


def test_quick_presses_of_a_button_all_count(bench):
    panel = connected(bench)
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(panel.post, ["/api/parameters/snow_removal/step?by=0.1"] * 7))
    assert bench.get("snow_removal") == 0.7


def test_a_reset_leaves_the_cameras_settings_alone(bench):
    camera = {"image_transport": "compressed", "significant_bits": 12, "threads": 1}
    panel = connected(bench, {"method": "slam", "rghs.phi": 2.0, "split": 0.5, **camera})
    assert panel.post("/api/reset").json == panel.parameters() == DEFAULTS | camera


def test_a_node_with_one_method_is_found_and_keeps_its_method(bench):
    panel = connected(bench, {"rghs.phi": 2.0}, "RghsNode")
    assert panel.post("/api/reset").status == 200
    assert (bench.get("method", "/rghs"), bench.get("rghs.phi", "/rghs")) == ("rghs", 1.3)
    assert panel.post("/api/parameters", {"method": "auto"}).status == 400


def test_each_methods_parameters_get_a_control(bench):
    panel = connected(bench)
    for method in METHODS:
        panel.post("/api/parameters", {"method": method})
        controls = {control["name"]: control for control in panel.get("/page/state").json["controls"]}
        assert {name for name in controls if "." in name} == set(method_specs(method))
        for name, spec in method_specs(method).items():
            assert (controls[name]["value"], controls[name]["description"]) == (spec.default, spec.description)
            if spec.limits:
                assert (controls[name]["min"], controls[name]["max"]) == spec.limits


@pytest.mark.parametrize("kind", ["EnhanceNode", "RghsNode"])
def test_the_parameter_file_gives_the_same_result_offline_and_in_a_node(bench, tmp_path, kind):
    panel = connected(bench, {"method": "rghs", "rghs.tail": 1e-05, "strength": 0.75}, kind)
    (tmp_path / "params.yaml").write_bytes(panel.get("/api/params.yaml").body)
    cv2.imwrite(str(tmp_path / "in.png"), murky())
    uw("run", tmp_path / "in.png", tmp_path / "out.png", "--params-file", tmp_path / "params.yaml")
    expected = enhance(murky(), "rghs", tail=1e-05, strength=0.75)
    np.testing.assert_array_equal(cv2.imread(str(tmp_path / "out.png")), expected)
    bench.run("enhance_node", "-r", "__node:=second", "--params-file", tmp_path / "params.yaml")
    assert [bench.get(name, "/second") for name in ("method", "rghs.tail", "strength")] == ["rghs", 1e-05, 0.75]


@pytest.mark.parametrize("mono", [False, True])
def test_a_snapshot_holds_one_frame_at_full_size_without_loss(bench, mono):
    scene = cv2.resize(murky(), (1001, 301))[..., 1] if mono else cv2.resize(murky(), (1001, 301))
    panel = connected(bench, {"method": "hist_eq", "smoothing_time": 0.0, "lazy": True})
    with filming(bench, lambda number: np.roll(scene, 7 * number, axis=1)):
        for _ in range(2):
            with zipfile.ZipFile(io.BytesIO(panel.get("/api/snapshot.zip").body)) as archive:
                assert [name.rpartition("_")[2] for name in archive.namelist()] == ["raw.png", "enhanced.png"]
                raw, enhanced = (decoded(archive.read(name)) for name in archive.namelist())
            assert any(np.array_equal(raw, np.roll(scene, shift, axis=1)) for shift in range(1001))
            np.testing.assert_array_equal(enhanced, enhance(raw, "hist_eq"))
        wait_for(lambda: not bench.node.count_subscribers("/enhance/_snapshot"), "the subscription to go")
