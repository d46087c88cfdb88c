"""Which Fast DDS profile the environment selects, and through which variable."""

import shutil
from xml.etree import ElementTree

import pytest

from uw_enhance_ros.nodes.parts.middleware import capabilities, profiles, release

VARIABLES = ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"]


@pytest.fixture(autouse=True)
def unset(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in (*VARIABLES, "ROS_LOCALHOST_ONLY"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("rclpy_version", "variable"), [(3, VARIABLES[0]), (7, VARIABLES[0]), (9, VARIABLES[1]), (10, VARIABLES[1])]
)
def test_the_shipped_profile_is_selected_and_advised_by_the_releases_own_variable(monkeypatch, rclpy_version, variable):
    monkeypatch.setattr(release, "rclpy_major_version", lambda: rclpy_version)
    assert profiles.profile_environment() == {variable: str(profiles.config_file("fastdds.xml"))}
    assert variable in capabilities.advice_on_loss("rmw_fastrtps_cpp", "")


@pytest.mark.parametrize("name", [*VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"])
def test_a_users_variable_is_respected(monkeypatch, name):
    monkeypatch.setenv(name, "mine")
    assert profiles.profile_environment() == {}


def test_a_users_default_file_is_respected(tmp_path):
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert profiles.profile_environment() == {}


@pytest.mark.parametrize("exported", VARIABLES)
def test_localhost_only_gets_the_local_profile_even_in_place_of_a_copy_of_the_open_one(monkeypatch, tmp_path, exported):
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    local = str(profiles.config_file("fastdds_localhost.xml"))
    assert profiles.profile_environment() == {profiles.profile_variable(): local}
    monkeypatch.setenv(exported, shutil.copy(profiles.config_file("fastdds.xml"), "copy.xml"))
    assert profiles.profile_environment() == {profiles.profile_variable(): local, exported: local}
    (tmp_path / "copy.xml").write_text("<dds>the user's own</dds>")
    assert profiles.profile_environment() == {}


def test_the_two_profiles_differ_only_in_the_interfaces():
    def elements(name):
        return [(each.tag, (each.text or "").strip()) for each in ElementTree.parse(profiles.config_file(name)).iter()]

    confined = [each for each in elements("fastdds_localhost.xml") if not each[0].endswith(("WhiteList", "address"))]
    assert confined == elements("fastdds.xml")
