import cv2
import numpy as np
import pytest

from support.command import refused, start, uw
from support.pictures import murky, read
from uw_enhance_ros import METHODS, __version__, enhance, kernels
from uw_enhance_ros.enhancing.settings import pipeline_specs
from uw_enhance_ros.nodes.parts.middleware.profiles import config_file

BODY = "  ros__parameters:\n    method: rghs\n    rghs:\n      phi: 2.0\n    lazy: true\n"
OTHER = "/driver:\n  ros__parameters:\n    exposure: 3\n"


@pytest.fixture
def run(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), murky())

    def words(content, *more):
        (tmp_path / "p.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return "run", tmp_path / "in.png", tmp_path / "out.png", "--params-file", tmp_path / "p.yaml", *more

    return words


@pytest.mark.parametrize(
    "content",
    [
        "/**:\n" + BODY,
        ("/**:\n" + BODY).replace("\n", "\r\n").encode("utf-8-sig"),
        ("/**:\n" + BODY).encode("utf-16"),
        "enhance:\n" + BODY.replace("2.0", "2") + OTHER,
        "/auv/bow_camera:\n" + BODY,
        "/auv/*:\n" + BODY,
        "/**/enhance:\n" + BODY,
        "rghs:\n  ros__parameters:\n    rghs.phi: 2\n",
        "/**:\n  ros__parameters: {method: rghs, rghs.phi: 1}\n/enhance:\n  ros__parameters: {rghs.phi: 2}\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, run, content):
    assert uw(*run(content)).err == ""
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "rghs", phi=2))


def test_flags_win_over_the_file(tmp_path, run):
    uw(*run("/**:\n" + BODY, "--method", "agw_dhe", "--set", "alpha=1", "--set", "strength:=0.5"))
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "agw_dhe", alpha=1, strength=0.5))


def test_the_shipped_file_gives_the_defaults(tmp_path, run):
    assert uw(*run(config_file("params.yaml").read_text())).err == ""
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky()))


def test_sections_for_several_nodes_need_a_choice(tmp_path, run):
    content = "/bow:\n" + BODY + "/stern:\n" + BODY.replace("2.0", "1.0")
    assert "Choose one with --node" in refused(*run(content))
    assert "no section for /keel" in refused(*run(content, "--node", "keel"))
    uw(*run(content, "--node", "stern"))
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(murky(), "rghs", phi=1))


def test_what_would_have_no_effect_is_named(run):
    assert "Did you mean 'rghs.phi'" in uw(*run("/**:\n" + BODY.replace("phi", "pih"))).err
    assert "rghs.phi has no effect" in uw(*run("/**:\n" + BODY.replace("method: rghs", "strength: 1"), "--force")).err
    assert "sets nothing" in uw(*run(OTHER, "--force")).err
    assert "p.yaml: rghs.phi must be" in refused(*run("/**:\n" + BODY.replace("2.0", "2,0")))


def test_methods_lists_every_method_and_parameter():
    listing = uw("methods").out
    assert all(f"\n{name}" in "\n" + listing for name in METHODS)
    assert all(f"  {name} = " in listing and spec.valid in listing for name, spec in pipeline_specs().items())
    assert "agw_dhe.alpha = 0.5" in listing and "agw_dhe.alpha" not in uw("methods", "rghs").out


def test_the_version_names_the_kernels():
    assert start("--version").communicate(timeout=60)[0] == f"uw-enhance {__version__}, kernels: {kernels.IN_USE}\n"
