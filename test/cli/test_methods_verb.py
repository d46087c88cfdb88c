"""`uw-enhance methods`."""

from support.command import uw
from uw_enhance_ros import METHODS
from uw_enhance_ros.enhancing.settings import pipeline_specs


def test_every_method_and_parameter_is_listed():
    listing = uw("methods").out
    for method in METHODS:
        assert any(line.startswith(method) for line in listing.splitlines())
    for name, spec in pipeline_specs().items():
        assert f"  {name} = " in listing
        assert spec.valid in listing
    assert "agw_dhe.alpha = 0.5" in listing


def test_naming_a_method_leaves_the_others_out():
    listing = uw("methods", "rghs").out
    assert "rghs.phi" in listing
    assert "agw_dhe.alpha" not in listing
