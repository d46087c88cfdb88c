"""source_node's calibration: from camera_info_url, from the service set_camera_info, or from another node."""

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from support import gstreamer
from support.bench import WARN, info, is_ok, saying, stamp_of
from support.calibrations import CAMERA_MATRIX, OST_YAML
from support.waiting import wait_for
from uw_enhance_ros import nodes
from uw_enhance_ros.media import calibration
from uw_enhance_ros.nodes.parts.sources.camera_info_manager import resolve_url
from uw_enhance_ros.parameters import ParameterError


@pytest.fixture(autouse=True)
def ros_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


def start_camera(bench, tmp_path, **parameters):
    pytest.importorskip("av", reason="needs PyAV")
    port = gstreamer.free_port()
    bench.command(*gstreamer.rtp_camera(tmp_path, port))
    bench.start(nodes.SourceNode, {"source": f"rtp://127.0.0.1:{port}", **parameters})


def test_the_calibration_comes_out_of_the_enhancer_with_each_frames_header(bench, tmp_path):
    (tmp_path / "bow.yaml").write_text(OST_YAML)
    infos, images = bench.consumer("enhanced/camera_info", CameraInfo), bench.consumer()
    start_camera(bench, tmp_path, camera_info_url="file://${ROS_HOME}/${NAME}.yaml", camera_name="bow", frame_id="eye")
    bench.start(nodes.EnhanceNode)
    wait_for(lambda: min(len(infos), len(images)) > 12, "the infos")
    assert (list(infos[8].k), infos[8].header.frame_id) == (CAMERA_MATRIX, "eye")
    assert stamp_of(infos[8]) in map(stamp_of, images)
    bench.status(is_ok, "camera")


@pytest.mark.parametrize(
    ("text", "words"), [(None, "does not exist"), (OST_YAML.replace("320", "640"), "is for 640 x 240, but")]
)
def test_a_missing_or_unfitting_calibration_is_reported_and_the_frames_go_on(bench, tmp_path, text, words):
    if text:
        (tmp_path / "bow.yaml").write_text(text)
    infos = bench.consumer("camera_info", CameraInfo)
    start_camera(bench, tmp_path, camera_info_url=f"file://{tmp_path}/bow.yaml")
    assert bench.status(lambda status: saying(words)(status) and infos)["level"] == WARN
    assert (infos[-1].width, infos[-1].k[0]) == (320, 0)


def test_set_camera_info_takes_effect_and_is_stored_in_the_default_file(bench, tmp_path):
    infos = bench.consumer("camera_info", CameraInfo)
    start_camera(bench, tmp_path)
    assert not bench.call(SetCameraInfo, "/set_camera_info", camera_info=CameraInfo()).success
    assert bench.call(SetCameraInfo, "/set_camera_info", camera_info=info(focal=432.0, width=320, height=240)).success
    wait_for(lambda: infos and infos[-1].k[0] == 432, "the new calibration")
    assert calibration.read(tmp_path / "camera_info/camera.yaml")["k"][0] == 432


@pytest.mark.parametrize("durability", [DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL])
def test_another_nodes_calibration_wins_over_the_empty_one(bench, tmp_path, durability):
    infos, calibrated = bench.consumer("enhanced/camera_info", CameraInfo), info(width=320, height=240)
    start_camera(bench, tmp_path)
    bench.start(nodes.EnhanceNode)
    wait_for(lambda: infos, "the empty infos")
    publisher = bench.node.create_publisher(CameraInfo, "camera_info", QoSProfile(depth=1, durability=durability))
    publisher.publish(calibrated)
    is_latched = durability == DurabilityPolicy.TRANSIENT_LOCAL
    bench.stream(
        lambda _: is_latched or publisher.publish(calibrated), lambda: {each.k[0] for each in infos[-20:]} == {500}
    )


def test_a_file_source_has_a_calibration_too(bench, tmp_path):
    (tmp_path / "bow.yaml").write_text(OST_YAML)
    infos = bench.consumer("camera_info", CameraInfo)
    bench.start(nodes.SourceNode, {"camera_info_url": f"{tmp_path}/bow.yaml", "width": 320, "height": 240})
    assert list(wait_for(lambda: infos, "an info")[0].k) == CAMERA_MATRIX


def test_a_package_url_names_a_file_in_the_share_folder(tmp_path, monkeypatch):
    pytest.importorskip("ament_index_python", reason="needs ament_index_python")
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "my_rov").touch()
    (tmp_path / "share/my_rov").mkdir()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert resolve_url("package://my_rov/config/${NAME}.yaml", "bow") == tmp_path / "share/my_rov/config/bow.yaml"
    with pytest.raises(ParameterError, match="'other_rov', which is not installed"):
        resolve_url("package://other_rov/bow.yaml", "bow")


@pytest.mark.parametrize("url", ["http://camera/bow.yaml", "file://bow.yaml", "package://my_rov"])
def test_any_other_url_is_refused(url):
    with pytest.raises(ParameterError, match="must be like file:///PATH"):
        resolve_url(url, "bow")
