"""How `uw-enhance` takes its parameters from a node's parameter file and from the command line."""

import cv2
import numpy as np
import pytest

from support.command import refused, uw
from support.pictures import murky, read
from uw_enhance_ros import enhance
from uw_enhance_ros.nodes.parts.middleware.profiles import config_file

# The section of a node, without its name. Only a node has the parameter `lazy`.
RGHS_SECTION = "  ros__parameters:\n    method: rghs\n    rghs:\n      phi: 2.0\n    lazy: true\n"
RGHS_FILE = "/**:\n" + RGHS_SECTION
DRIVER_FILE = "/driver:\n  ros__parameters:\n    exposure: 3\n"
# Each of these selects rghs with phi = 2.
EQUIVALENT_FILES = {
    "all nodes": RGHS_FILE,
    "Windows line ends and a byte order mark": RGHS_FILE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": RGHS_FILE.encode("utf-16"),
    "an integer for a float, and another node": "enhance:\n" + RGHS_SECTION.replace("2.0", "2") + DRIVER_FILE,
    "a renamed node": "/auv/bow_camera:\n" + RGHS_SECTION,
    "any node in a namespace": "/auv/*:\n" + RGHS_SECTION,
    "a node in any namespace": "/**/enhance:\n" + RGHS_SECTION,
    "a method's own node": "rghs:\n  ros__parameters:\n    rghs.phi: 2\n",
    "a node's section wins over that for all": (
        "/**:\n  ros__parameters: {method: rghs, rghs.phi: 1}\n/enhance:\n  ros__parameters: {rghs.phi: 2}\n"
    ),
}


@pytest.fixture
def command_with_file(tmp_path):
    """Gives a function that writes a parameter file, and returns the command that makes out.png with it."""
    cv2.imwrite(str(tmp_path / "in.png"), murky())

    def command(content):
        (tmp_path / "p.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return "run", tmp_path / "in.png", tmp_path / "out.png", "--params-file", tmp_path / "p.yaml"

    return command


@pytest.mark.parametrize("variant", EQUIVALENT_FILES)
def test_equivalent_files_give_the_same_result_and_no_warning(tmp_path, command_with_file, variant):
    assert not uw(*command_with_file(EQUIVALENT_FILES[variant])).err
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "rghs", phi=2))


def test_flags_win_over_the_file(tmp_path, command_with_file):
    uw(*command_with_file(RGHS_FILE), "--method", "agw_dhe", "--set", "alpha=1", "--set", "strength:=0.5")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "agw_dhe", alpha=1, strength=0.5))


def test_the_shipped_file_gives_the_defaults(tmp_path, command_with_file):
    assert not uw(*command_with_file(config_file("params.yaml").read_text())).err
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky()))


def test_a_file_for_several_enhancers_needs_the_name_of_one(tmp_path, command_with_file):
    command = command_with_file("/bow:\n" + RGHS_SECTION + "/stern:\n" + RGHS_SECTION.replace("2.0", "1.0"))
    assert "Choose one with --node" in refused(*command)
    assert "no section for /keel" in refused(*command, "--node", "keel")
    uw(*command, "--node", "stern")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "rghs", phi=1))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (RGHS_FILE.replace("phi", "pih"), "Did you mean 'rghs.phi'"),
        (RGHS_FILE.replace("method: rghs", "strength: 1"), "rghs.phi has no effect"),
        (DRIVER_FILE, "sets nothing"),
    ],
    ids=["a misspelt name", "a method that is not in use", "only another node"],
)
def test_a_setting_without_effect_gets_a_warning(command_with_file, content, warning):
    assert warning in uw(*command_with_file(content)).err


def test_an_invalid_value_is_refused_with_the_name_of_its_file(command_with_file):
    assert "p.yaml: rghs.phi must be" in refused(*command_with_file(RGHS_FILE.replace("2.0", "2,0")))
