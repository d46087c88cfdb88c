"""The docs agree with the code: their generated files, links, commands, parameter names and examples."""

import re
import runpy
import shlex

import pytest

from support.workspace import ROOT
from uw_enhance_ros import metrics
from uw_enhance_ros.cli.main import parser
from uw_enhance_ros.enhancing.settings import unknown_keys
from uw_enhance_ros.methods import METHODS

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)


def test_the_generated_files_match_the_code():
    for path, write in runpy.run_path(str(ROOT / "docs/generate.py"))["GENERATED"].items():
        assert (ROOT / path).read_text() == write(), f"Run python docs/generate.py: {path} is out of date."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_commands_parse():
    commands = re.findall(r"^uw-enhance (.*)", TEXT, re.MULTILINE)
    assert commands and all(parser().parse_args(shlex.split(command, comments=True)).verb for command in commands)


def test_the_parameters_that_are_named_exist():
    named = re.findall(rf"`((?:{'|'.join(METHODS)})\.\w+)`", TEXT)
    assert named and not unknown_keys(named)


def test_the_python_page_runs_and_has_every_metric(capsys):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "agw_dhe" in capsys.readouterr().out and all(f"`{name}(" in page for name in metrics.__all__)
