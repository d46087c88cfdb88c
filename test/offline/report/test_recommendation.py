"""The methods that `uw-enhance compare` recommends depend on the footage."""

import re

import pytest

from support import ffmpeg
from support.command import uw
from support.pictures import dive


@pytest.fixture
def recommended(tmp_path):
    """Gives a function that compares methods on the simulated dive, and returns the one named for each purpose."""

    def compare(turbidity, methods):
        frames = [dive(320, 240, turbidity=turbidity).frame(number) for number in range(3)]
        video = ffmpeg.film(tmp_path / "in.avi", "-c:v", "ffv1", frames=frames)
        summary = uw("compare", video, "--out", tmp_path / "report.html", "--methods", *methods).out
        printed = dict(re.findall(r"For (\w+): (\w+)\. \w", summary))
        on_page = dict(re.findall(r'For (\w+): <a href="#(\w+)"', (tmp_path / "report.html").read_text()))
        assert on_page == printed
        return printed

    return compare


def test_turbid_water_gets_auto_for_viewing_and_slam_for_tracking(recommended):
    assert recommended(2.5, ["slam", "hist_eq", "auto"]) == {"viewing": "auto", "tracking": "slam"}


def test_clear_water_needs_no_enhancement_for_tracking(recommended):
    assert recommended(0, ["auto", "slam"])["tracking"] == "raw"


def test_without_auto_a_method_that_keeps_the_colour_and_removes_the_cast_wins_for_viewing(recommended):
    assert recommended(1.0, ["slam", "clahe", "icm"])["viewing"] == "icm"
