"""The command line of `uw-enhance compare`. The report itself is tested in offline/report."""

import re

import cv2
import pytest

from support.command import refused, uw
from support.pictures import murky


@pytest.fixture
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("in.png", murky())
    return "in.png"


def test_the_input_may_follow_the_list_of_methods(tmp_path, photo):
    assert "Compared 3 methods on 1 frames of in.png" in uw("compare", "--methods", "slam", "icm,auto", photo).out
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'<tr><td><a href="#(\w+)"', page) == ["raw", "slam", "icm", "auto"]


def test_the_last_method_is_not_taken_for_a_missing_input():
    assert "Name the input" in refused("compare", "--methods", "auto", "slam")


def test_a_report_is_replaced_only_with_force(tmp_path, photo):
    (tmp_path / "report.html").write_text("mine")
    assert "--force" in refused("compare", photo, "--methods", "icm")
    assert (tmp_path / "report.html").read_text() == "mine"
    uw("compare", photo, "--methods", "icm", "--force")
    assert "<html" in (tmp_path / "report.html").read_text()
