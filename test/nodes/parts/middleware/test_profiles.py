import shutil
from xml.etree import ElementTree

import pytest

from uw_enhance_ros.nodes.parts.middleware import profiles

VARIABLES = ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"]


@pytest.fixture(autouse=True)
def unset(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in (*VARIABLES, "ROS_LOCALHOST_ONLY"):
        monkeypatch.delenv(name, raising=False)


def test_the_shipped_profile_is_the_default():
    assert profiles.profile_environment() == dict.fromkeys(VARIABLES, str(profiles.config_file("fastdds.xml")))


@pytest.mark.parametrize("name", [*VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"])
def test_a_users_variable_is_respected(monkeypatch, name):
    monkeypatch.setenv(name, "mine")
    assert profiles.profile_environment() == {}


def test_a_users_default_file_is_respected(tmp_path):
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert profiles.profile_environment() == {}


def test_localhost_only_gets_the_local_profile_even_in_place_of_a_copy_of_the_open_one(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    local = dict.fromkeys(VARIABLES, str(profiles.config_file("fastdds_localhost.xml")))
    assert profiles.profile_environment() == local
    monkeypatch.setenv(VARIABLES[0], shutil.copy(profiles.config_file("fastdds.xml"), "copy.xml"))
    assert profiles.profile_environment() == local
    (tmp_path / "copy.xml").write_text("<dds>the user's own</dds>")
    assert profiles.profile_environment() == {}


def test_the_two_profiles_differ_only_in_the_interfaces():
    def elements(name):
        return [(each.tag, (each.text or "").strip()) for each in ElementTree.parse(profiles.config_file(name)).iter()]

    confined = [each for each in elements("fastdds_localhost.xml") if not each[0].endswith(("WhiteList", "address"))]
    assert confined == elements("fastdds.xml")
