import html
import re

import cv2
import numpy as np
import pytest

from support import ffmpeg as f
from support.browser import chromium
from support.command import refused, snapshot, uw
from support.pictures import dive, murky, read
from uw_enhance_ros import METHODS, enhance, metrics
from uw_enhance_ros.offline.report.sampling import open_sampler

HOSTILE = "<img src=x onerror=document.title=1>&$rows'\""


@pytest.fixture
def folders(tmp_path):
    for name, draw in (HOSTILE, dive(320, 240).frame), ("truth", dive(320, 240).truth):
        (tmp_path / name).mkdir()
        for number in range(5):
            cv2.imwrite(str(tmp_path / name / f"{number}{HOSTILE}.png"), draw(4 * number))
    return tmp_path / HOSTILE, tmp_path / "truth"


@pytest.fixture
def browser():
    with chromium() as driver:
        yield driver


def table(page):
    titles = re.findall(r"<button>(.*?)</button>", page)
    rows = [re.findall(r"<td>(?:<a.*?>)?([^<]*)", row) for row in re.findall(r"<tr>(<td>.*?)</tr>", page)]
    return {row[0]: dict(zip(titles, row, strict=True)) for row in rows}


def test_the_page_works_in_a_browser_and_names_stay_text(tmp_path, folders, browser):
    uw(
        "compare",
        folders[0],
        "--reference",
        folders[1],
        "--out",
        tmp_path / "r.html",
        "--methods",
        "rghs",
        "auto",
        "dcp",
        "slam",
    )
    browser.get((tmp_path / "r.html").as_uri())

    def each(selector):
        return browser.find_elements("css selector", selector)

    assert HOSTILE in browser.title and HOSTILE in each("h1")[0].text and HOSTILE in each("option")[0].text
    assert all(image.get_property("naturalWidth") == 320 for image in each("img")) and len(each("img")) == 9
    for descending in (True, False):
        each("th")[1].click()
        scores = [float(cell.text) for cell in each("td:nth-child(2)")]
        assert scores == sorted(scores, reverse=descending) and len(set(scores)) == 5

    each("#auto input")[0].send_keys("\ue011")  # Home
    assert "100%" in each("#auto .before")[0].value_of_css_property("clip-path")
    first = each("#auto img")[0].get_property("src")
    each("option")[2].click()
    assert each("#auto img")[0].get_property("src") != first
    assert not each(".line.slam")[0].is_displayed()
    each("#legend input[value=slam]")[0].click()
    assert each(".line.slam")[0].is_displayed()
    assert browser.get_log("browser") == []

    for width in (1366, 390):
        screen = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        first = each("img")[0].rect
        assert each("#recommendations")[0].rect["y"] < first["y"] < 500 < each("table")[0].rect["y"]
        assert first["width"] > 0.85 * width and each("html")[0].get_property("scrollWidth") <= width


def test_the_scores_are_those_of_the_frames_and_the_files_reproduce_them(tmp_path, folders):
    uw("compare", folders[0], "--reference", folders[1], "--out", tmp_path / "r.html", "--set", "rghs.phi=2")
    page = (tmp_path / "r.html").read_text()
    scores, frames = table(page), [(dive(320, 240).truth(4 * n), murky(320, 240, 4 * n)) for n in range(5)]
    assert list(scores) == ["raw", *METHODS] and not re.search(r"""(src|href)="(?!data:|#)""", page)
    psnr = np.mean([metrics.psnr(truth, enhance(frame, "rghs", phi=2)) for truth, frame in frames])
    assert float(scores["rghs"]["PSNR, dB"]) == pytest.approx(psnr, abs=0.006)
    assert float(scores["auto"]["Matches"]) > 50 and float(scores["auto"]["Time per frame, ms"]) > 0
    assert page.count('aria-label="Polar hue histogram"') == page.count('aria-label="RGB histogram"') == len(scores)

    (tmp_path / "p.yaml").write_text(html.unescape(re.search(r'id="rghs".*?<pre>(.*?)</pre>', page, re.DOTALL)[1]))
    uw("run", folders[0] / f"0{HOSTILE}.png", tmp_path / "out.png", "--params-file", tmp_path / "p.yaml")
    np.testing.assert_array_equal(read(tmp_path / "out.png"), enhance(frames[0][1], "rghs", phi=2))


def test_a_video_is_sampled_from_end_to_end_beside_its_reference(tmp_path):
    f.film(tmp_path / "in.avi", "-c:v", "ffv1", frames=f.dive(42))
    words = "compare", tmp_path / "in.avi", "--methods", "clahe", "--frames", "3", "--out", tmp_path / "r.html"
    uw(*words, "--reference", tmp_path / "in.avi")
    page = (tmp_path / "r.html").read_text()
    assert re.findall("<option>(.*?)<", page) == ["0.0 s", "2.0 s", "4.0 s"] and table(page)["raw"]["PSNR, dB"] == "inf"
    assert "--force" in refused(*words)


@pytest.mark.parametrize("kind", ["in.mp4", "in.mkv", "in.ts", "in.h264", "images", "packets"])
def test_a_long_recording_is_sampled_without_decoding_it_all(tmp_path, kind):
    levels = np.broadcast_to(np.arange(240, dtype=np.uint8)[:, None, None, None], (240, 48, 64, 3))
    if "." in kind:
        path = f.film(tmp_path / kind, *f.X264, "-g", 8, "-crf", 5, frames=levels, rate=20)
    else:
        pytest.importorskip("mcap", reason="needs the mcap package")
        from support import recordings as r

        units = enumerate(f.access_units(tmp_path, "h264", frames=levels))
        rows = [r.packet_row("/video", r.FOXGLOVE, "h264", data, r.stamp(n)) for n, data in units]
        rows = (
            [r.image_row("/cam", frame.copy(), r.stamp(n)) for n, frame in enumerate(levels)]
            if kind == "images"
            else rows
        )
        path = r.record(tmp_path / "in", rows)
    with open_sampler(path, "", None, {}, tmp_path) as sampler:
        sampler.source.frames = None
        taken = list(sampler.samples(4))
    np.testing.assert_allclose([sample.position for sample in taken], [0, 4, 8, 12], atol=2.6)
    for sample in taken:
        assert [sample.frame.mean(), sample.next_frame.mean() - 1] == pytest.approx([20 * sample.position] * 2, abs=2)


def test_the_verdict_follows_the_footage_and_the_input_may_follow_the_methods(tmp_path):
    def verdict(turbidity, *methods):
        clip = f.film(
            tmp_path / "in.avi", "-c:v", "ffv1", frames=[dive(320, 240, turbidity=turbidity).frame(n) for n in range(3)]
        )
        out = uw("compare", "--out", tmp_path / "r.html", "--force", "--methods", *methods, clip).out
        assert list(table(page := (tmp_path / "r.html").read_text())) == ["raw", *methods]
        named = dict(re.findall(r"For (\w+): (\w+)\. \w", out))
        assert dict(re.findall(r'For (\w+): <a href="#(\w+)"', page)) == named
        return named

    assert verdict(2.5, "slam", "hist_eq", "auto") == {"viewing": "auto", "tracking": "slam"}
    assert verdict(0, "auto", "slam")["tracking"] == "raw"
    assert verdict(1.0, "slam", "clahe", "icm")["viewing"] == "icm"
    assert "Name the input" in refused("compare", "--methods", "auto", "slam")


def test_one_tiny_grey_picture_will_do(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), np.zeros((1, 1), np.uint8))
    uw("compare", tmp_path / "in.png", "--out", tmp_path / "r.html")
    assert table((tmp_path / "r.html").read_text())["auto"]["Matches"] == ""


def test_a_reference_that_does_not_fit_is_refused(tmp_path, folders):
    (folders[1] / f"3{HOSTILE}.png").unlink()
    before = snapshot(tmp_path)
    assert "no picture named like 3" in refused(
        "compare", folders[0], "--reference", folders[1], "--out", tmp_path / "r.html"
    )
    assert snapshot(tmp_path) == before
