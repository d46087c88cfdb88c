"""Chromium handles each control of the panel's page against real nodes, and sees the picture change."""

import functools
import http.server
import signal
import threading
import zipfile

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")
pytest.importorskip("aiohttp", reason="needs aiohttp")

pytest.importorskip("selenium", reason="needs selenium")

import cv2
import numpy as np
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from support.bench import ERROR
from support.browser import chromium
from support.panel import decoded, filming, panel_of, start_panel
from support.panel_page import MAX_MEAN_ERROR, PanelPage, difference
from support.pictures import murky
from support.waiting import wait_for
from uw_enhance_ros import enhance, nodes
from uw_enhance_ros.enhancing.settings import method_specs

SCENE = cv2.resize(murky(), (320, 180))
STILL = {"smoothing_time": 0.0}


@pytest.fixture
def page():
    with chromium() as driver:
        yield PanelPage(driver)
        errors = [entry["message"] for entry in driver.get_log("browser") if entry["source"] != "network"]
        assert not errors


@pytest.fixture
def panel(bench):
    """A panel whose enhancer is fed with SCENE."""
    bench.start(nodes.EnhanceNode, STILL)
    with filming(bench, lambda _: SCENE, hz=10):
        yield start_panel(bench)


@pytest.fixture
def other_site(tmp_path):
    """The address of a web server for `tmp_path`, on another site than the panel's."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://localhost:{server.server_port}/"
        server.shutdown()


def divided(fraction, enhanced=None):
    edge = round(fraction * SCENE.shape[1])
    return np.hstack([SCENE[:, :edge], (enhance(SCENE) if enhanced is None else enhanced)[:, edge:]])


def becomes(bench, name, value):
    wait_for(lambda: bench.get(name) == value, f"{name} to be {value}", interval=0.05)


def test_each_control_changes_the_picture(bench, panel, page):
    page.open(panel.url)
    page.shows(divided(0.5))
    width = page.find("#view").size["width"]
    ActionChains(page.driver).drag_and_drop_by_offset(page.find("#divider"), width // 4, 0).perform()
    page.shows(divided(0.75))
    page.find("#divider").send_keys(Keys.HOME)
    page.shows(enhance(SCENE))

    def changes_to(*method, **parameters):
        shown.append(enhance(SCENE, *method, **parameters))
        assert difference(*shown[-2:]) > 2 * MAX_MEAN_ERROR
        page.shows(shown[-1])

    highest = method_specs("clahe")["clahe.clip_limit"].limits[1]
    shown = [enhance(SCENE)]
    page.control("enabled").click()
    changes_to("none")
    page.control("enabled").click()
    changes_to()
    page.slider("auto.colour").send_keys(Keys.HOME)
    changes_to(colour=0)
    page.type("auto.brightness", "1.5")
    changes_to(colour=0, brightness=1.5)
    page.slider("strength").click()
    changes_to(colour=0, brightness=1.5, strength=0.5)
    page.slider("strength").send_keys(Keys.END)
    Select(page.control("method", "select")).select_by_visible_text("clahe")
    changes_to("clahe")
    page.says("#method-details summary", "clahe")
    page.find("#method-details summary").click()
    page.slider("clahe.clip_limit").send_keys(Keys.END)
    changes_to("clahe", clip_limit=highest)
    page.find("#common-details summary").click()
    page.type("split", "0.5")
    changes_to("clahe", clip_limit=highest, split=0.5)
    page.find("#reset").click()
    changes_to()
    page.says("#undo", "Undo")
    page.find("#undo").click()
    changes_to("clahe", clip_limit=highest, split=0.5)


@pytest.mark.parametrize("name", ["noise_reduction", "snow_removal"])
def test_the_filters_clean_the_picture(bench, page, name):
    water = np.full((180, 320, 3), (90, 80, 40), np.uint8)

    def frame_at(number):
        rng = np.random.RandomState(number)
        if name == "noise_reduction":
            return np.uint8(water + rng.normal(0, 8, (180, 320, 1)).clip(-30, 30))
        frame = water.copy()
        for centre in rng.randint(0, (320, 180), (40, 2)):
            cv2.circle(frame, centre.tolist(), 1, (220, 220, 200), -1)
        return frame

    bench.start(nodes.EnhanceNode, {"method": "none"})
    with filming(bench, frame_at):
        page.open(start_panel(bench).url)
        page.wait_until_live()
        page.find("#divider").send_keys(Keys.HOME)
        before = page.picture()[..., 1].std()
        page.slider(name).send_keys(Keys.END)
        wait_for(lambda: page.picture()[..., 1].std() < 0.6 * before, "a cleaner picture", interval=0.05)


def test_it_shows_the_status_changes_from_elsewhere_and_refusals(bench, panel, page):
    page.open(panel.url)
    page.says("#statuses", "Enhancing with auto.")
    figures = page.driver.find_elements("css selector", "[data-figure]")
    wait_for(lambda: all(figure.text[-1].isdigit() for figure in figures), "all figures")
    status = bench.status(name="enhancement")
    assert float(page.find('[data-figure="uiqm_out"]').text) == pytest.approx(status["uiqm_out"], abs=0.011)

    page.slider("strength").send_keys(Keys.LEFT)
    becomes(bench, "strength", 0.99)
    bench.set("strength", 0.25)
    wait_for(lambda: page.slider("strength").get_property("value") == "0.25", "the slider to follow")
    page.type("strength", "7")
    page.says('[data-name="strength"] .error', "strength must be a number from 0 to 1, not 7.")
    wait_for(lambda: page.control("strength").get_property("value") == "0.25", "the value in force")
    page.type("auto.brightness", "0")  # The field is edited, but does not change.
    bench.set("auto.brightness", 1.0)
    wait_for(lambda: page.control("auto.brightness").get_property("value") == "1", "the field to follow")


def test_the_downloads(panel, page, tmp_path):
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.open(panel.url)
    page.type("strength", "0.5")
    page.shows(divided(0.5, enhance(SCENE, strength=0.5)))
    page.find("#settings").click()
    text = wait_for(
        lambda: [path.read_text() for path in tmp_path.glob("params.yaml") if path.stat().st_size], "the file"
    )
    assert yaml.safe_load(text[0])["/**"]["ros__parameters"]["strength"] == 0.5
    page.find("#snapshot").click()
    (path,) = wait_for(lambda: list(filter(zipfile.is_zipfile, tmp_path.glob("snapshot_*.zip"))), "the snapshot")
    with zipfile.ZipFile(path) as archive:
        np.testing.assert_array_equal(decoded(archive.read(f"{path.stem}_enhanced.png")), enhance(SCENE, strength=0.5))


def test_it_says_what_has_gone_away_and_recovers(bench, page):
    enhancer, server = bench.run("enhance_node"), bench.run("panel_node", "-p", "port:=0")
    panel = panel_of(bench)
    page.open(panel.url)
    with filming(bench, lambda _: SCENE, hz=10):
        page.shows(divided(0.5))
    page.says("#not-live", "No frames on /image")
    assert page.find("#picture").value_of_css_property("filter").startswith("grayscale(1)")

    with filming(bench, lambda _: SCENE, hz=10):
        page.wait_until_live()
        enhancer.kill()
        page.says("#not-live", "The enhancer /enhance does not answer")
        assert not page.find("#reset").is_enabled() and not any(map(str.isdigit, page.find("dd").text))
        bench.run("enhance_node", "-p", "method:=gray_world")
        page.shows(divided(0.5, enhance(SCENE, "gray_world")))

        server.send_signal(signal.SIGSTOP)  # As with a cut cable, no connection is closed.
        try:
            page.says("#not-live", "The panel does not answer")
        finally:
            server.kill()
        server.wait()
        bench.run("panel_node", "-p", f"port:={panel.port}")
        page.wait_until_live()
        page.control("enabled").click()
        page.shows(SCENE)


def test_text_from_the_graph_stays_text(bench, panel, page):
    markup = '<img src="x" onerror="document.title = 1"> & <b>more</b>'
    status = DiagnosticStatus(level=ERROR, name="/source: camera", message=f"The stream broke off {markup}")
    publisher = bench.node.create_publisher(DiagnosticArray, "/diagnostics", 1)
    page.open(panel.url)
    bench.stream(
        lambda _: publisher.publish(DiagnosticArray(status=[status])), lambda: markup in page.find("#statuses").text
    )
    assert not page.driver.find_elements("css selector", "img, b")


def test_by_keyboard_alone(bench, panel, page):
    page.open(panel.url)
    page.wait_until_live()
    page.control("enabled")
    ActionChains(page.driver).send_keys(Keys.TAB, Keys.PAGE_UP, Keys.TAB, Keys.TAB, Keys.DOWN).perform()
    page.shows(divided(0.6, enhance(SCENE, "slam")))
    page.says("#method-details summary", "slam")  # The controls have changed, and the focus must have stayed.
    ActionChains(page.driver).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT).send_keys(" ").perform()
    becomes(bench, "enabled", False)


@pytest.mark.parametrize("size", [(820, 1180), (390, 844)], ids=["tablet", "phone"])
def test_by_touch(bench, panel, page, size):
    page.open(panel.url, *size, touch=True)
    page.wait_until_live()
    page.touch(page.find("#view"), 0.5, 0.4, 0.3, 0.25)
    page.shows(divided(0.25))
    page.touch(page.slider("snow_removal"), 0.02, 0.2, 0.6, 1.0)
    becomes(bench, "snow_removal", 1.0)
    page.touch(page.control("enabled"), 0.5)
    page.shows(SCENE)
    assert page.driver.execute_script("return document.documentElement.scrollWidth") == size[0]


@pytest.mark.parametrize("token", ["", "sesame"], ids=["open", "token"])
def test_in_a_small_iframe_of_a_ground_station_with_its_joystick_action(bench, page, other_site, tmp_path, token):
    bench.start(nodes.EnhanceNode, STILL)
    panel, query = start_panel(bench, {"token": token}), f"?token={token}"
    (tmp_path / "index.html").write_text(f'<iframe src="{panel.url}{query}" width="320" height="240"></iframe>')
    with filming(bench, lambda _: SCENE, hz=10):
        page.open(other_site)
        panel.parameters()
        # As Cockpit sends it, with a Content-Type that calls for a CORS preflight
        action = "{method: 'POST', headers: {'Content-Type': 'application/json'}, body: ''}"
        script = f"return fetch(arguments[0], {action}).then((response) => response.status, () => 'refused')"
        outcome = page.driver.execute_script(script, f"{panel.url}api/parameters/strength/step{query}&by=-0.5")
        assert (outcome, bench.get("strength")) == ((200, 0.5) if token else ("refused", 1.0))
        page.driver.get_log("browser")  # It has the refusal.

        page.driver.switch_to.frame(page.find("iframe"))
        page.wait_until_live()
        page.control("enabled").click()
        page.shows(SCENE)
        assert page.driver.execute_script("return document.documentElement.scrollWidth") <= 320
