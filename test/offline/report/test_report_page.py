"""The HTML page of `uw-enhance compare`: its figures, its parameter files, and its controls in a real browser."""

import html
import re

import cv2
import numpy as np
import pytest

from support.browser import chromium
from support.command import uw
from support.pictures import dive, read
from uw_enhance_ros import enhance, metrics
from uw_enhance_ros.methods import names

# A file name that would run as a script, or break the template, unless it is escaped
HOSTILE_NAME = "<img src=x onerror=document.title=1>&$rows'\""
FRAME_NUMBERS = (0, 4, 8)
HOME_KEY = "\ue011"  # As WebDriver encodes it


def raw_frame(number):
    return dive(320, 240).frame(number)


def true_frame(number):
    """The same view of the simulated dive without the water."""
    return dive(320, 240).truth(number)


@pytest.fixture
def compare_photos(tmp_path):
    """Gives a function that compares methods on three photos with references, and returns the page's path."""
    for folder, render in (tmp_path / HOSTILE_NAME, raw_frame), (tmp_path / "truth", true_frame):
        folder.mkdir()
        for number in FRAME_NUMBERS:
            cv2.imwrite(str(folder / f"{number}{HOSTILE_NAME}.png"), render(number))

    def compare(*flags):
        page = tmp_path / "report.html"
        uw("compare", tmp_path / HOSTILE_NAME, "--reference", tmp_path / "truth", "--out", page, *flags)
        return page

    return compare


@pytest.fixture
def browser():
    with chromium() as driver:
        yield driver


def score_table(page):
    """Returns the text of each cell, by method and then by the title of its column."""
    titles = re.findall(r"<button>(.*?)</button>", page)
    rows = [re.findall(r"<td>(?:<a.*?>)?([^<]*)", row) for row in re.findall(r"<tr>(<td>.*?)</tr>", page)]
    return {row[0]: dict(zip(titles, row, strict=True)) for row in rows}


def test_the_controls_work_in_a_browser_and_file_names_stay_text(compare_photos, browser):
    browser.get(compare_photos("--methods", "rghs", "auto", "dcp", "slam").as_uri())

    def find_all(selector):
        return browser.find_elements("css selector", selector)

    def find(selector):
        return browser.find_element("css selector", selector)

    assert HOSTILE_NAME in browser.title and HOSTILE_NAME in find("h1").text and HOSTILE_NAME in find("option").text
    assert [image.get_property("naturalWidth") for image in find_all("img")] == [320] * 9

    # A click on a heading sorts the table, and a second click reverses it.
    for descending in (True, False):
        find_all("th")[1].click()
        psnr = [float(cell.text) for cell in find_all("td:nth-child(2)")]
        assert psnr == sorted(psnr, reverse=descending) and len(set(psnr)) == 5

    # With the slider at its left end, the raw picture is hidden.
    find("#auto input").send_keys(HOME_KEY)
    assert "100%" in find("#auto .before").value_of_css_property("clip-path")

    # The list of frames changes the pictures.
    first_picture = find("#auto img").get_property("src")
    find_all("option")[2].click()
    assert find("#auto img").get_property("src") != first_picture

    # The legend shows a method's lines.
    assert not find(".line.slam").is_displayed()
    find("#legend input[value=slam]").click()
    assert find(".line.slam").is_displayed()
    assert browser.get_log("browser") == []

    # On a laptop and on a phone, the recommendations and a wide picture come first, and nothing scrolls sideways.
    for width, mobile in (1366, False), (390, True):
        screen = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": mobile}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        picture = find("img").rect
        assert find("#recommendations").rect["y"] < picture["y"] < 500 < find("table").rect["y"]
        assert picture["width"] > 0.85 * width
        assert find("html").get_property("scrollWidth") <= width


def test_the_page_has_the_scores_and_histograms_of_every_method_and_needs_no_other_file(compare_photos):
    page = compare_photos("--set", "rghs.phi=2").read_text()
    scores = score_table(page)
    assert list(scores) == ["raw", *names.ENHANCING]
    psnr = [metrics.psnr(true_frame(number), enhance(raw_frame(number), "rghs", phi=2)) for number in FRAME_NUMBERS]
    assert float(scores["rghs"]["PSNR, dB"]) == pytest.approx(np.mean(psnr), abs=0.006)
    assert float(scores["auto"]["Matches"]) > 50
    assert float(scores["auto"]["Time per frame, ms"]) > 0
    assert page.count('aria-label="Polar hue histogram"') == page.count('aria-label="RGB histogram"') == len(scores)
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)


def test_the_parameter_file_on_the_page_reproduces_its_result(tmp_path, compare_photos):
    page = compare_photos("--methods", "auto", "rghs", "--set", "rghs.phi=2").read_text()
    parameter_file = html.unescape(re.search(r'id="rghs".*?<pre>(.*?)</pre>', page, re.DOTALL)[1])
    (tmp_path / "p.yaml").write_text(parameter_file)
    photo = tmp_path / HOSTILE_NAME / f"0{HOSTILE_NAME}.png"
    uw("run", photo, tmp_path / "out.png", "--params-file", tmp_path / "p.yaml")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(raw_frame(0), "rghs", phi=2))


def test_a_single_grey_pixel_gives_a_page_without_matches(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), np.zeros((1, 1), np.uint8))
    uw("compare", tmp_path / "in.png", "--out", tmp_path / "report.html")
    assert score_table((tmp_path / "report.html").read_text())["auto"]["Matches"] == ""
