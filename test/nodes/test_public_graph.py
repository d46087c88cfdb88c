"""Topics and diagnostic keys that programs are written against. Names may be added here, but none may go."""

import re

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from rclpy.topic_or_service_is_hidden import topic_or_service_is_hidden

from support.gstreamer import free_port
from support.workspace import ROOT
from uw_enhance_ros import nodes

IN, OUT = {"image", "camera_info"}, {"enhanced/image", "enhanced/image/compressed", "enhanced/camera_info"}
KEYS = (
    "method kernels width height encoding rate_in_hz rate_out_hz frames_received frames_published frames_dropped "
    "frames_rejected frames_idle frames_failed frames_damaged frames_lost "
    "latency_median_ms latency_p95_ms latency_max_ms frame_age_ms consumers "
    "uciqe_in uciqe_out uiqm_in uiqm_out entropy_in entropy_out colour_cast_in colour_cast_out"
)


COUNTS = (
    "width height rate_in_hz rate_out_hz frames_received frames_published frames_dropped frames_rejected frames_idle"
)
ON_THE_NETWORK = {
    "SourceNode": (
        "source",
        set(),
        IN | {"image/compressed"},
        "/source: camera",
        "encoding frames_damaged packets_received packets_lost",
    ),
    "StreamNode": (
        "stream_to",
        {"image"},
        set(),
        "/stream: stream",
        "frames_unsent frames_lost latency_median_ms latency_p95_ms packets_sent",
    ),
}


def both(topics):
    return {f"{side}/{topic}" for side in ("left", "right") for topic in topics}


@pytest.mark.parametrize(
    ("kind", "subscribed", "published", "status", "keys"),
    [
        ("EnhanceNode", IN, OUT, "/enhance: enhancement", KEYS),
        ("DehazeCcNode", IN, OUT, "/dehaze_cc: enhancement", KEYS),
        ("StereoNode", both(IN), both(OUT), "/stereo: enhancement", KEYS),
        (
            "FeatureProbeNode",
            {"image", "enhanced/image"},
            set(),
            "/feature_probe: features",
            "matches_raw matches_enhanced match_ratio pairs_measured",
        ),
        ("SourceNode", set(), IN, None, None),
    ],
)
def test_topics_and_diagnostic_keys(bench, kind, subscribed, published, status, keys):
    check(bench, bench.start(getattr(nodes, kind)), subscribed, published, status, keys)


@pytest.mark.parametrize("kind", ON_THE_NETWORK)
def test_topics_and_diagnostic_keys_of_source_node_and_stream_node(bench, kind):
    pytest.importorskip("av", reason="needs PyAV")
    parameter, *graph, own = ON_THE_NETWORK[kind]
    node = bench.start(getattr(nodes, kind), {parameter: f"rtp://127.0.0.1:{free_port()}"})
    check(bench, node, *graph, f"{COUNTS} frame_age_ms bitrate_kbps {own}")


def test_topics_and_diagnostic_keys_of_panel_node(bench):
    pytest.importorskip("aiohttp", reason="needs aiohttp")
    check(bench, bench.start(nodes.PanelNode, {"port": 0}), {"diagnostics"}, set(), "/panel: panel", "enhancer viewers")


def visible_topics(endpoints):
    return {each.topic_name[1:] for each in endpoints if not topic_or_service_is_hidden(each.topic_name)}


def check(bench, node, subscribed, published, status, keys):
    assert visible_topics(node.subscriptions) == subscribed
    assert visible_topics(node.publishers) - {"parameter_events", "diagnostics"} == published
    check_documented(node, subscribed | published)
    if status:
        assert set(bench.status(name=status)) - {"level", "message", "name", "hardware_id"} == set(keys.split())
        check_aggregator_matches(status)


def check_documented(node, topics):
    """The node's section of docs/nodes.md names its topics, and lists its parameters other than the methods'."""
    sections = dict(
        re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", (ROOT / "docs/nodes.md").read_text("utf-8"), re.M | re.S)
    )
    text = sections.get(f"{node.get_name()}_node", "")
    if isinstance(node, nodes.EnhanceNode):
        text += sections["enhance_node"]
    parameters = {name for name in node.get_parameters_by_prefix("") if "." not in name}
    parameters -= {"use_sim_time", "start_type_description_service"}  # rclpy declares these.
    names = parameters | {re.sub("^(left|right)/", "", topic) for topic in topics}
    assert not [name for name in names if not re.search(f"`/?{name}`", text)]


def check_aggregator_matches(status_name):
    """Exactly one analyzer of config/aggregator.yaml takes the status, and only a tool's may go stale unnoticed."""
    groups = yaml.safe_load((ROOT / "config/aggregator.yaml").read_text())["/**"]["ros__parameters"].values()
    for name in (status_name, f"/auv{status_name}"):
        (analyzer,) = [g for g in groups if isinstance(g, dict) and any(re.fullmatch(r, name) for r in g["regex"])]
        assert analyzer.get("discard_stale", False) == name.endswith(("features", "panel"))
