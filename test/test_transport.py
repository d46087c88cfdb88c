import pytest

from uw_enhance_ros import transport

VARIABLES = ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"]


@pytest.fixture(autouse=True)
def unset(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in VARIABLES:
        monkeypatch.delenv(name)


def test_the_shipped_profile_is_the_default():
    assert transport.profile_environment() == dict.fromkeys(VARIABLES, str(transport.config_file("fastdds.xml")))


@pytest.mark.parametrize("name", [*VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"])
def test_a_users_variable_is_respected(monkeypatch, name):
    monkeypatch.setenv(name, "mine")
    assert transport.profile_environment() == {}


def test_a_users_default_file_is_respected(tmp_path):
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert transport.profile_environment() == {}
