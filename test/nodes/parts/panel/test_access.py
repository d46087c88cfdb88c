"""Who may use the panel, and where its token may show."""

import signal
import socket

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("aiohttp", reason="needs aiohttp")

from rcl_interfaces.msg import ParameterEvent

from support.panel import PanelClient, panel_of, start_panel
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.parameters import ParameterError, files

TOKEN = "Zq7+sesame/4="
READS = ("/", "/page/state", "/page/preview", "/api/parameters", "/api/params.yaml", "/api/snapshot.zip")
WRITES = ("/api/parameters", "/api/parameters/enabled/toggle", "/api/parameters/strength/step?by=-1", "/api/reset")


def check_refused(bench, client, status, headers):
    responses = [client.get(path, headers=headers) for path in READS]
    responses += [client.post(path, {"enabled": False}, headers=headers) for path in WRITES]
    assert {(response.status, *response.json) for response in responses} == {(status, "error")}
    assert (bench.get("enabled"), bench.get("strength")) == (True, 0.5)


def test_without_a_token_only_its_own_origin_is_served(bench):
    bench.start(nodes.EnhanceNode, {"strength": 0.5})
    panel = start_panel(bench)
    panel.parameters()
    for headers in [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{panel.port + 1}"},
        {"Host": f"other.example:{panel.port}"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
    ]:
        check_refused(bench, panel, 403, headers)
    preflight = panel.request("OPTIONS", "/api/parameters", headers={"Origin": "http://other.example"})
    assert preflight.status == 403 and "Access-Control-Allow-Origin" not in preflight.headers
    assert panel.get("/api/parameters", headers={"Host": "localhost:9", "Origin": "http://localhost:9"}).status == 200
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", panel.port))


def test_with_a_token_only_that_counts(bench):
    bench.start(nodes.EnhanceNode, {"strength": 0.5})
    panel = start_panel(bench, {"address": "127.0.0.2", "token": TOKEN})
    panel.parameters()
    stranger = PanelClient(panel.url)
    for headers in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Authorization": "Bearer é"}):
        check_refused(bench, stranger, 401, headers)
    foreign = {"Origin": "http://cockpit.example", "Host": "rov.example"}
    assert stranger.request("OPTIONS", "/api/reset", headers=foreign).body == b""
    response = stranger.post(f"/api/parameters/enabled/toggle?token={TOKEN}", headers=foreign)
    assert response.headers["Access-Control-Allow-Origin"] == "*" and bench.get("enabled") is False


def test_the_token_reaches_no_log_status_or_parameter(bench):
    events = bench.consumer("/parameter_events", ParameterEvent)
    bench.start(nodes.EnhanceNode)
    process = bench.run("panel_node", "-p", "port:=0", "-p", f"token:={TOKEN}", "--log-level", "panel:=debug")
    panel = panel_of(bench, TOKEN)
    assert panel.parameters() and PanelClient(panel.url).get(f"/no/such?token={TOKEN}").status == 404
    with socket.create_connection(("127.0.0.1", panel.port)) as connection:
        connection.sendall(f"GET /?token={TOKEN} and more HTTP/1.1\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert bench.get("token", "/panel") == "" and not bench.set("token", "other", "/panel").successful
    seen = [bench.status(name=": panel"), events, panel.get("/api/params.yaml").body, panel.get("/").body]
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=30)[0]
    assert process.returncode == 0 and panel.url in output and "sesame" not in f"{seen} {output}"


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"address": "127.0.0.2"}, "needs a token"),
        ({"address": "0.0.0.0"}, "needs a token"),
        ({"address": "127.0.0.1:80"}, "without a port"),
        ({"token": 31415926}, "^token must be text. Start it with a letter, or put it in quotes.$"),
        ({"enhancer": "my enhancer"}, "must be a node's name"),
    ],
)
def test_bad_settings_are_refused(bench, parameters, words):
    with pytest.raises(ParameterError, match=words):
        start_panel(bench, parameters)
    wait_for(lambda: "panel" not in bench.node.get_node_names(), "the node to go")


@pytest.mark.parametrize("argument", ["token:=*sesame", "token=sesame", "token:=[sesame]"])
def test_a_token_that_ros_cannot_take_is_not_quoted(bench, argument):
    process = bench.run("panel_node", "-p", "port:=0", "-p", argument)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and "token" in output and "sesame" not in output


@pytest.mark.parametrize("token", ["*sesame", "!sesame"])
def test_a_token_that_is_no_valid_yaml_is_not_quoted(tmp_path, token):
    (tmp_path / "params.yaml").write_text(f"/**:\n  ros__parameters:\n    token: {token}\n")
    with pytest.raises(ParameterError, match=r"line 3 is not valid YAML\. Put the token in quotes\.$"):
        files.read(tmp_path / "params.yaml")


def test_a_port_in_use_gets_a_sentence(bench):
    process = bench.run("panel_node", "-p", f"port:={start_panel(bench).port}")
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and "Address already in use. Choose another port" in output
