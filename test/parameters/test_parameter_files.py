"""Reading ROS parameter files without ROS, in the forms that editors and `ros2 param dump` save them."""

import pytest

from uw_enhance_ros.parameters import ParameterError, files

CLEAN = "# Tiefe 30 m, 4 °C\n/**:\n  ros__parameters:\n    method: rghs\n    rghs:\n      tail: 0.002\n"
VALUES = {"method": "rghs", "rghs.tail": 0.002}


def load(tmp_path, content, node="/enhance"):
    path = tmp_path / "params.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return files.for_node(files.read(path), node)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("rghs:\n      tail", "rghs.tail"),
        CLEAN.replace("0.002", "2e-3"),
        CLEAN.replace("/**", "enhance"),
        CLEAN.replace("/**", "/enhance"),
        CLEAN.replace("/**", "/**/enhance"),
        CLEAN.replace("/**", "/*"),
        "method: rghs\nrghs.tail: 0.002",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_values(tmp_path, content):
    assert load(tmp_path, content) == VALUES


def test_a_nodes_own_section_wins_wherever_it_stands(tmp_path):
    own = "auv:\n  enhance:\n    ros__parameters:\n      method: rypro\n"
    assert load(tmp_path, own + CLEAN, "/auv/enhance") == VALUES | {"method": "rypro"}
    assert load(tmp_path, own + CLEAN) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no parameters"),
        ("- a", "holds no parameters"),
        (CLEAN.replace("    method", "\tmethod"), "line 4 .*spaces"),
        (CLEAN.replace("ros__", "ros_"), "not under 'ros__parameters:'"),
        (CLEAN + "strength: 0.5", "strength is not under"),
        (CLEAN + "    method: rypro", "line 7.*'method' stands twice"),
        (b"\x89PNG\r\n\x1a\n", "not YAML text"),
    ],
)
def test_a_broken_file_gets_its_cause_named(tmp_path, content, message):
    with pytest.raises(ParameterError, match=message):
        load(tmp_path, content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ParameterError, match=r"nothing\.yaml: No such file"):
        files.read(tmp_path / "nothing.yaml")
